"""Size and power with both kinds of evidence, several factors and kinship, beside the true mixed model; and costs."""

import time
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import mscrt_core as mscrt
from tests.benchmarks import dependence
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.support import DATA


def same(labels):
    return 1.0 * (labels[:, None] == labels)


def visits(rng, beta, **options):
    frame = dependence.visits(rng, beta, **options)
    return frame, {"clusters": "subject"}, dependence.SUBJECT_SPREAD**2 * same(frame["subject"].to_numpy())


def grouped(rng, beta, factors, *, target="within"):
    """z and the noises of x and y each have an effect of sd 1 for each factor. `target` may name one of those."""

    def noise():
        effects = (rng.standard_normal(labels.max() + 1)[labels] for labels in factors.values())
        return sum(effects) + rng.standard_normal(len(frame))

    frame = pd.DataFrame(factors)
    z = noise()
    x = 0.5 * z + noise()
    if target in factors:
        x = rng.permutation(np.arange(factors[target].max() + 1) % 2)[factors[target]]
    x = 1.0 * (x > 0 if target == "binary" else x)
    frame = frame.assign(z=z, x=x, y=0.5 * z + beta * x + noise())
    return frame, {"clusters": list(factors)}, sum(map(same, factors.values()))


def crossed(rng, beta, **options):
    """Each of 30 people sees about half of 16 items."""
    person, item = np.divmod(np.flatnonzero(rng.random(480) < 0.5), 16)
    return grouped(rng, beta, {"person": person, "item": item}, **options)


def nested(rng, beta, **options):
    """20 schools of 3 classes of 4 pupils."""
    return grouped(rng, beta, {"school": np.arange(240) // 12, "class": np.arange(240) // 4}, **options)


def siblings(rng, beta, *, sizes=(1, 2, 2, 3), **options):
    return grouped(rng, beta, {"family": np.repeat(np.arange(120), rng.choice(sizes, 120))}, **options)


@cache
def genotypes():
    """The mice's SNPs (600, 1008), their standardized values over √1008, and the kinship that those give."""
    mice = pd.read_csv(DATA / "mice.csv")
    snps = mice.drop(columns=["albino", "bmi", "hdl", "sex"]).to_numpy(dtype=float)
    root = (snps - snps.mean(axis=0)) / snps.std(axis=0) / np.sqrt(snps.shape[1])
    return snps, root, root @ root.T


def mice(rng, beta, *, target="snp", response="continuous"):
    """A polygenic response of heritability 0.5. The kinship and the other effects leave out the tested SNP's region."""
    snps, root, kinship = genotypes()
    place = rng.integers(snps.shape[1])
    near = np.abs(np.arange(snps.shape[1]) - place) <= 25
    kinship = kinship - root[:, near] @ root[:, near].T

    def noise():
        return root[:, ~near] @ rng.standard_normal(np.sum(~near)) + rng.standard_normal(len(snps))

    z = rng.standard_normal(len(snps))
    x = snps[:, place] if target == "snp" else 0.5 * z + noise()
    y = 0.5 * z + beta * x / x.std() + noise()
    return (
        pd.DataFrame({"z": z, "x": x, "y": 1.0 * (y > 1) if response == "binary" else y}),
        {"kinship": kinship},
        kinship,
    )


# Each design's table, its options, and the effect at which power is measured.
DESIGNS = {
    "visits": (visits, {}, 0.2),
    "binary within subjects": (visits, {"target": "binary"}, 0.55),
    "10 subjects": (visits, {"subjects": 10}, 0.45),
    "random slopes": (visits, {"slopes": 0.5}, 0.2),
    "a coin for each subject": (visits, {"target": "coin"}, 1.05),
    "crossed": (crossed, {}, 0.2),
    "crossed, a binary target": (crossed, {"target": "binary"}, 0.55),
    "crossed, a trait of the items": (crossed, {"target": "item"}, 1.5),
    "nested": (nested, {}, 0.19),
    "nested, a trait of the classes": (nested, {"target": "class"}, 0.9),
    "siblings": (siblings, {}, 0.19),
    "siblings, a binary target": (siblings, {"target": "binary"}, 0.55),
    "mostly single": (siblings, {"sizes": (1, 1, 1, 1, 1, 2)}, 0.25),
    "mice, a SNP": (mice, {}, 0.24),
    "mice, a polygenic target": (mice, {"target": "polygenic"}, 0.19),
    "mice, a binary response": (mice, {"response": "binary"}, 0.3),
}


def simulate(seed, design, effect):
    """The table, the options that declare its rows, and the covariance of what they share."""
    make, options, beta = DESIGNS[design]
    return make(data_rng(seed, design), beta * effect, **options)


def ours(seed, design, effect, evidence="both", statistic="auto"):
    frame, declared, _ = simulate(seed, design, effect)
    result = decide(frame, "y", "x", seed, evidence=evidence, statistic=statistic, **declared)
    return result.pvalue, bool(result.warnings)


def oracle(seed, design, effect):
    """The t-test of generalized least squares with the true variance ratios, which no fitted mixed model beats."""
    frame, _, shared = simulate(seed, design, effect)
    root = np.linalg.cholesky(shared + np.eye(len(frame)))
    x, *rest, y = np.linalg.solve(root, frame.assign(one=1.0)[["x", "z", "one", "y"]].to_numpy()).T
    basis = np.linalg.qr(np.transpose(rest))[0]
    x, y = (each - basis @ (basis.T @ each) for each in (x, y))
    r, freedom = x @ y / np.linalg.norm(x) / np.linalg.norm(y), len(x) - 3
    return 2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)


def _design_rows(run):
    for design in list(DESIGNS)[: 6 if run.quick else None]:
        if "mice" in design and not DATA.exists():
            continue
        null, effect = (run.repeat(ours, design, k)[0] for k in (0, 1))
        cells = [f"{np.mean(null[:, 0] <= LEVEL):.3f}, {np.mean(effect[:, 0] <= LEVEL):.2f}"]
        cells.append(f"{run.rate(oracle, design, 0):.3f}, {run.rate(oracle, design, 1):.2f}")
        yield [design, str(DESIGNS[design][2]), f"{null[:, 1].mean():.0%}", *cells]


def _cpu(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def crossed_costs(run):
    rows, copies = (2_000, 19) if run.quick else (100_000, 999)
    rng = data_rng(0, "crossed cost")
    person, item = rng.integers(rows // 50, size=rows), rng.integers(rows // 100, size=rows)
    values = sum(rng.standard_normal((each.max() + 1, 7))[each] for each in (person, item, np.arange(rows)))
    frame = pd.DataFrame(values, columns=["y", "x", *"abcde"]).assign(person=person, item=item)
    ways = [{"exclude": ["person", "item"]}]
    ways += [{"clusters": ["person", "item"], "evidence": each} for each in ("within", "both")]
    for label, x in {"continuous": frame["x"], "binary": frame["x"] > 0, "a trait of the items": item % 2}.items():
        data, spent = frame.assign(x=x), []
        for options in ways:
            mscrt.crt(data[(person < 40) & (item < 400)], "y", "x", copies=1, rng=0, **options)
            spent.append(_cpu(mscrt.crt, data, "y", "x", copies=copies, rng=0, **options))
        yield [label, f"{spent[0]:.1f}", *(f"{each:.1f} ({each / spent[0]:.2f})" for each in spent[1:])]


def screen_cost(run):
    """Families of 5 sibs, and 10 variants that act."""
    rows, count = (200, 100) if run.quick else (5_000, 10_000)
    rng = data_rng(0, "kinship cost")
    parents = rng.random((rows // 5, 4, count), dtype=np.float32) < rng.uniform(0.05, 0.5, count)
    parents = np.repeat(parents, 5, axis=0)
    variants = sum(np.where(rng.random((rows, count)) < 0.5, parents[:, j], parents[:, j + 1]) * 1.0 for j in (0, 2))
    root = ((variants - variants.mean(axis=0)) / variants.std(axis=0) / np.sqrt(count)).astype(np.float32)
    kinship = (root @ root.T).astype(float)
    y = root @ rng.standard_normal(count) + rng.standard_normal(rows) + 0.3 * variants[:, :10].sum(axis=1)
    given = pd.DataFrame(rng.standard_normal((rows, 3)))
    mscrt.screen(given[:100], y[:100, None], variants[:100, :2], kinship=kinship[:100, :100], rng=0)
    found, once = [], _cpu(np.linalg.eigh, kinship)
    spent = _cpu(lambda: found.append(mscrt.screen(given, y[:, None], variants, kinship=kinship, rng=0)))
    null = found[0].table["pvalue"][10:]
    yield [f"{once:.1f}", f"{spent:.1f} ({spent / once:.2f})", len(found[0].selected), f"{np.mean(null <= LEVEL):.3f}"]


def main(run):
    header = ["design", "β", "warned", "mscrt", "the true mixed model"]
    table("Both kinds of evidence: size, power", header, _design_rows(run))
    with threadpool_limits(1):
        header = ["target", "undeclared", "within", "both"]
        table("100,000 rows, 2,000 people by 1,000 items: CPU seconds (ratio)", header, crossed_costs(run))
        header = ["eigendecomposition", "screen", "selected", "size"]
        table("5,000 relatives, 10,000 variants: CPU seconds (ratio)", header, screen_cost(run))
