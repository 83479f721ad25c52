"""explain's regressions: coverage in dependent rows, imputed tables and new kinds, and the size and power of `by`.

The trials call what `explain` calls for its intervals, and leave out its tests, which would take nearly all the time.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_core.engine import Options, load
from mscrt_plugins.effects._estimates import Regressions
from mscrt_plugins.effects._modification import Modifier
from tests.benchmarks.harness import LEVEL, data_rng, table

KINDS = ["continuous", "binary", "rate", "ordinal", "late entry"]


def regressions(X, y, seed=0, **options):
    """Of `y` on the column x of `X`, which comes first."""
    options = Options.of({"rng": seed, **options})
    study = load(X, y, {"target": "x"}, options)
    return Regressions(study, {}, options.model("explain", study.response), LEVEL)


def draw(kind, link, rng):
    """A response with this mean, or these log odds, log rates or log hazards, and what statsmodels needs of it."""
    rows = len(link)
    if kind == "continuous":
        return (y := link + rng.normal(size=rows)), {"y": y}
    if kind == "binary":
        return (y := 1 * (rng.random(rows) < expit(link))), {"y": y}
    if kind == "ordinal":
        y = np.searchsorted([-1.5, -0.3, 0.6, 1.8], link + rng.logistic(size=rows))
        return mscrt.response(y, "ordinal"), {"y": y}
    if kind == "rate":
        years = rng.uniform(0.3, 3, rows)
        y = rng.poisson(years * np.exp(link) * rng.gamma(2, 0.5, rows))
        return mscrt.response(y, "count", exposure=years), {"y": y, "exposure": years}
    start = rng.uniform(0, 1, rows) * (kind == "late entry")
    event, censoring = rng.exponential([np.exp(-link), np.full(rows, 2)])
    time, seen = start + np.minimum(event, censoring), event <= censoring
    outcome = mscrt.survival(time, seen, start=start if kind == "late entry" else None)
    return outcome, {"y": time, "status": seen, "entry": start}


def peer_pvalue(kind, design, parts, count):
    """Wald's, in the regression that made the data, for the first `count` columns of `design`."""
    import statsmodels.api as sm
    from scipy.stats import chi2
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    y, full = parts["y"], np.column_stack([design, np.ones(len(design))])
    fit = {
        "continuous": lambda: sm.OLS(y, full).fit(),
        "binary": lambda: sm.Logit(y, full).fit(disp=0),
        "rate": lambda: sm.GLM(y, full, sm.families.NegativeBinomial(alpha=0.5), exposure=parts["exposure"]).fit(),
        "ordinal": lambda: OrderedModel(y, design, distr="logit").fit(method="bfgs", disp=0),
        "late entry": lambda: sm.PHReg(y, design, parts["status"], entry=parts["entry"]).fit(),
    }[kind]()
    values, covariance = fit.params[:count], np.asarray(fit.cov_params())[:count, :count]
    return chi2.sf(values @ np.linalg.solve(covariance, values), count)


def modification(seed, kind, design, difference):
    """Our p-value of no difference, the share of the places whose interval covers, and the right regression's p."""
    rng = data_rng(seed, kind + design)
    rows, levels = 400, {"10 levels": 10, "3 levels, uneven noise": 3}.get(design, 2)
    z = rng.normal(size=(rows, 3))
    by = rng.normal(size=rows) if design == "continuous" else rng.integers(levels, size=rows)
    x = 0.5 * z[:, 0] + rng.normal(size=rows)
    if design == "rare binary target":
        x = 1.0 * (rng.random(rows) < expit(z[:, 0] - 2))

    def slope(values):
        return 0.3 + difference * (values / 2 if design == "continuous" else values % 2)

    link = slope(by) * x + 0.5 * z[:, 0] - 0.5 * z[:, 1] + 0.3 * by / levels
    if design.startswith("a confounder"):
        link += float(design.split()[-1]) * by * z[:, 0]
    if "uneven" in design:
        link += 2 * (by == 0) * x * rng.normal(size=rows)
    y, parts = draw(kind, link, rng)
    fits = regressions(pd.DataFrame({"x": x, "by": by} | dict(enumerate(z.T))), y)
    modifier = Modifier.of(fits.study, 1, None)
    found = modifier.modified(fits, 0)
    intervals = np.array([effect.interval(LEVEL) for effect in found.effects])
    covered = (intervals[:, 1] <= slope(modifier.places)) & (slope(modifier.places) <= intervals[:, 2])
    terms = by[:, None] if design == "continuous" else np.eye(levels)[by, 1:]
    full = np.column_stack([terms * x[:, None], x, terms, z])
    peer = peer_pvalue(kind, full, parts, terms.shape[1]) if difference or "confounder" in design else np.nan
    return found.pvalue, covered.mean(), peer


def new_kind(seed, kind, effect):
    """Whether the interval covers, whether it excludes no effect, and whether the right regression's does."""
    rng = data_rng(seed, kind)
    z = rng.normal(size=(300, 5))
    x = 0.6 * z[:, 0] + rng.normal(size=300)
    y, parts = draw(kind, effect * x + 0.5 * z[:, 0] - 0.5 * z[:, 1], rng)
    _, lower, upper = (
        regressions(pd.DataFrame({"x": x} | dict(enumerate(z.T))), y).estimates(0).effects[0].interval(LEVEL)
    )
    peer = peer_pvalue(kind, np.column_stack([x, z]), parts, 1) <= LEVEL if effect else np.nan
    return lower <= effect <= upper, not lower <= 0 <= upper, peer


def _series(rng, shape, correlation):
    from scipy.signal import lfilter

    return lfilter([1], [1, -correlation], rng.normal(size=shape), axis=-1).ravel()


def dependent_rows(design, rng):
    """The options that declare the rows, and what draws a column that depends on them as they say."""
    if design in ("series", "random walks"):
        correlation = 0.85 if design == "series" else 1
        return {"time": np.arange(250)}, lambda: _series(rng, 250, correlation)
    if "panel" in design:
        firms, times = (4, 100) if "long" in design else (30, 10)
        firm, time = np.divmod(np.arange(firms * times), times)
        return {"clusters": firm, "time": time}, (
            lambda: _series(rng, (firms, times), 0.7) + rng.normal(size=firms)[firm] + rng.normal(size=times)[time]
        )
    if "kinship" in design:
        genes = np.repeat(rng.normal(size=(30, 100)), 10, axis=0) + 0.7 * rng.normal(size=(300, 100))
        return {"kinship": genes @ genes.T / 150}, lambda: genes @ rng.normal(size=100) / 10 + rng.normal(size=300)
    if "crossed" in design:
        factors = np.divmod(np.arange(30 * 15), 15)
    elif "nested" in design:
        factors = np.arange(480) // 8, np.arange(480) // 24
    else:
        count = {"pairs": 150, "12": 12}.get(design.split()[0], 50)
        factors = (np.repeat(np.arange(count), 2 if count == 150 else rng.integers(2, 400 // count + 1, count)),)
    clusters = factors[0] if len(factors) == 1 else pd.DataFrame(dict(zip("pq", factors, strict=True)))
    options = {"clusters": clusters} | ({"evidence": "both"} if "both" in design else {})

    def column():
        return sum(rng.normal(size=each.max() + 1)[each] for each in factors) + rng.normal(size=len(factors[0]))

    return options, column


def dependent(seed, design, kind):
    """Whether the interval covers, and its half-width. An odds or hazard ratio of the population is drawn as 1."""
    rng = data_rng(seed, design + kind)
    options, column = dependent_rows(design, rng)
    z = column()
    x, shared = 0.5 * z + column(), column()
    X = pd.DataFrame({"x": x, "z": z})
    if isinstance(clusters := options.get("clusters"), pd.DataFrame):
        X, options["clusters"], clusters = X.join(clusters), list(clusters), clusters["p"].to_numpy()
    if "between" in design:
        X["x"] = x = (np.bincount(clusters, x) / np.bincount(clusters))[clusters]
    conditional = design in ("pairs", "clusters", "12 clusters, slopes differ", "nested")
    effect = 0.3 * (conditional or kind in ("continuous", "rate"))
    if conditional:
        # A trait of the clusters, which confounds.
        shared = (np.bincount(clusters, shared + 0.5 * x) / np.bincount(clusters))[clusters]
    if "slopes differ" in design:
        shared = shared + 0.3 * rng.normal(size=clusters.max() + 1)[clusters] * x
    link = effect * x + 0.3 * z + (1 if kind == "continuous" else 0.5) * shared
    link -= link.mean()
    y = link if kind == "continuous" and not conditional else draw(kind, link, rng)[0]
    _, lower, upper = regressions(X, y, **options).estimates(0).effects[0].interval(LEVEL)
    return lower <= effect <= upper, (upper - lower) / 2


def recurrent(seed):
    """Start-stop rows of subjects whose frailty makes their events cluster, with a treatment that comes and goes."""
    rng = data_rng(seed, "recurrent")
    subject, start = np.divmod(np.arange(100 * 6), 6)
    x = 1.0 * (rng.random(600) < rng.random(100)[subject])
    waiting = rng.exponential(1 / (0.2 * rng.gamma(1, 1, 100)[subject]))
    y = mscrt.survival(start + waiting.clip(max=1), waiting < 1, start=start)
    X = pd.DataFrame({"x": x, "z": rng.normal(size=100)[subject]})
    _, lower, upper = regressions(X, y, clusters=subject).estimates(0).effects[0].interval(LEVEL)
    return lower <= 0 <= upper


def imputed(seed, kind, gaps):
    """Whether the interval covers, and its width over that on the complete rows."""
    rng = data_rng(seed, kind + gaps)
    z = rng.normal(size=(300, 4))
    x = 0.6 * z[:, 0] + 0.4 * z[:, 1] + rng.normal(size=300)
    y, parts = draw(kind, 0.3 * x + 0.6 * z[:, 0] - 0.5 * z[:, 1], rng)
    ranks = pd.Series(parts["y"]).rank(pct=True).to_numpy()[:, None]
    z[rng.random(z.shape) < (0.15 if gaps == "at random" else 0.3 * ranks)] = np.nan
    X = pd.DataFrame({"x": x} | dict(enumerate(z.T)))
    (_, lower, upper), (_, low, high) = (
        regressions(X, y, seed, missing=missing).estimates(0).effects[0].interval(LEVEL)
        for missing in ("impute", "drop")
    )
    return lower <= 0.3 <= upper, (upper - lower) / (high - low)


DESIGNS = [
    *("pairs", "clusters", "12 clusters, slopes differ", "clusters, between", "12 clusters, between"),
    *("clusters, both", "nested", "nested, between", "crossed", "crossed, between", "kinship"),
    *("series", "random walks", "panel", "long panel"),
]
DIFFERENCES = {"continuous": 0.24, "binary": 0.58, "rate": 0.3, "ordinal": 0.45, "late entry": 0.3}


def _rate(values):
    return f"{np.mean(values):.3f}"


def kinds_table(run):
    rows = []
    for kind, effect in list({"rate": 0.18, "ordinal": 0.28, "late entry": 0.19}.items())[: 1 if run.quick else 3]:
        null, found = (run.repeat(new_kind, kind, each, count=400)[0] for each in (0, effect))
        rows.append([kind, _rate(null[:, 1]), *map(_rate, found.T)])
    table("Intervals of the new kinds", ["response", "size", "coverage", "power", "right regression's"], rows)


def modification_table(run):
    cases = [(kind, design) for design in ("2 levels", "continuous") for kind in KINDS]
    cases += [(kind, design) for design in ("10 levels", "rare binary target") for kind in KINDS[:2]]
    rows = []
    for kind, design in cases[:1] if run.quick else cases:
        difference = DIFFERENCES[kind] * {"10 levels": 1.5, "rare binary target": 3}.get(design, 1)
        null, found = (run.repeat(modification, kind, design, each, count=300)[0] for each in (0, difference))
        rates = null[:, 0] <= LEVEL, found[:, 1], found[:, 0] <= LEVEL, found[:, 2] <= LEVEL
        rows.append([kind, design, *map(_rate, rates)])
    traps = ["3 levels, uneven noise", *(f"a confounder's effect differs by {each}" for each in (0.15, 0.6))]
    for design in traps[:1] if run.quick else traps:
        null = run.repeat(modification, "continuous", design, 0, count=400)[0]
        rows.append(["continuous", design, _rate(null[:, 0] <= LEVEL), _rate(null[:, 1]), "", ""])
    table("by", ["response", "by", "size", "coverage", "power", "right regression's"], rows)


def dependence_table(run):
    def coverage(design, kind):
        # Odds that wander without end have no population to be averaged over.
        if design == "random walks" and kind != "continuous":
            return ""
        return _rate(run.repeat(dependent, design, kind, count=200 if kind in KINDS[:2] else 100)[0][:, 0])

    kinds = [*KINDS[:4], "survival"]
    rows = [[design, *(coverage(design, kind) for kind in kinds)] for design in (DESIGNS[:1] if run.quick else DESIGNS)]
    rows.append(["start-stop rows", "", "", "", "", _rate(run.repeat(recurrent, count=400)[0])])
    table("Coverage in dependent rows", ["rows", *kinds], rows)


def imputation_table(run):
    rows = []
    for kind in ["continuous", "survival"][: 1 if run.quick else 2]:
        for gaps in ("at random", "follow the response"):
            covered, width = run.repeat(imputed, kind, gaps, count=150)[0].T
            rows.append([kind, gaps, _rate(covered), float(np.median(width))])
    table("Imputed tables", ["response", "gaps", "coverage", "width over the complete rows'"], rows)


def main(run):
    kinds_table(run)
    modification_table(run)
    dependence_table(run)
    imputation_table(run)
