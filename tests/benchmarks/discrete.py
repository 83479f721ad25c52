"""Size, power and speed of the discrete, pairwise and mixed families, as Markdown tables.

Run with `python -m tests.benchmarks.discrete [--quick | --sets N] [SECTION ...]`.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from tests.support import DATA

LEVEL = 0.05


def table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run(X, y, target, seed, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return mscrt.crt(X, y, target, copies=59, rng=seed, **options)


def rate(results):
    return float(np.mean([result.pvalue <= LEVEL for result in results]))


def read(name):
    return pd.read_csv(DATA / f"{name}.csv")


def ising_design(rows, neighbours, effect, rng, levels=2):
    """x follows a pairwise model of its neighbours, and y depends on them, and on x by `effect`."""
    given = rng.integers(levels, size=(rows, neighbours))
    agreeing = (given[:, :, None] == np.arange(levels)).sum(axis=1)
    x = (0.5 * agreeing + rng.gumbel(size=(rows, levels))).argmax(axis=1)
    y = 0.5 * agreeing[:, 0] + effect * (x == 0) + rng.normal(size=rows)
    return pd.DataFrame(given).add_prefix("z").assign(x=x).astype("category"), y


TREATMENTS = {
    "mild": lambda z: 0.5 * z[:, 0] + 0.5 * z[:, 1],
    "strong": lambda z: 2.5 * z[:, 0] + 2.5 * z[:, 1],
    "rare": lambda z: z[:, 0] + z[:, 1] - 3,
    "curved": lambda z: 1.5 * z[:, 0] ** 2 + z[:, 1] - 1.5,
    "product": lambda z: 2 * z[:, 0] * z[:, 1],
    "step": lambda z: 3.0 * (z[:, 0] > 0.3) - 1.5,
    "wave": lambda z: 2 * np.sin(5 * z[:, 0]),
}


def treatment_design(rows, columns, shape, effect, rng):
    """A binary treatment x. The response follows x's own log-odds, which is the worst confounding."""
    z = rng.normal(size=(rows, columns))
    log_odds = TREATMENTS[shape](z)
    x = rng.random(rows) < expit(log_odds)
    y = log_odds + expit(log_odds) + effect * x + 0.5 * rng.normal(size=rows)
    return pd.DataFrame(z).add_prefix("z").assign(x=x), y


def covariance(x_target, x_given, y):
    """A plain statistic: it makes no adjustment, so any flaw of the copies shows in full."""
    return float(x_target[:, 0] @ (y - y.mean()))


def pairwise(sets):
    def row(family, levels, rows, neighbours, effect):
        def results(name, effect):
            data = (ising_design(rows, neighbours, effect, np.random.default_rng(s), levels) for s in range(sets))
            return [run(X, y, "x", s, family=name, statistic="lm-ssr") for s, (X, y) in enumerate(data)]

        frozen, moving = results("discrete", effect), results(family, effect)
        mobility = [float(np.mean([each.mobility for each in part])) for part in (frozen, moving)]
        return family, rows, neighbours, *mobility, rate(frozen), rate(moving), rate(results(family, 0))

    sets = max(sets // 4, 2)
    designs = [("ising", 2, 100, 10, 0.8), ("ising", 2, 300, 13, 0.5), ("potts", 3, 400, 8, 0.4)]
    header = ["family", "rows", "neighbours", "mobility, discrete", "mobility", "power, discrete", "power", "size"]
    table(f"Pairwise families: lm-ssr, {sets} data sets", header, (row(*design) for design in designs))


def approximate(sets):
    def row(shape, rows, columns):
        def results(statistic, effect, count):
            rngs = map(np.random.default_rng, range(count))
            data = (treatment_design(rows, columns, shape, effect, rng) for rng in rngs)
            return [run(X, y, "x", s, family="mixed", statistic=statistic) for s, (X, y) in enumerate(data)]

        plain = results(covariance, 0, sets)
        warned = np.array([any("logistic" in w or "without error" in w for w in r.warnings) for r in plain])
        silent = float(np.mean(np.array([result.pvalue <= LEVEL for result in plain]) & ~warned))
        size, power = rate(results("lm-ssr", 0, sets)), rate(results("lm-ssr", 4 / rows**0.5, sets // 4 + 1))
        return shape, rows, columns, rate(plain), size, float(warned.mean()), silent, power

    designs = [("mild", 200, 2), ("strong", 60, 2), ("strong", 200, 2), ("strong", 1000, 5), ("mild", 200, 40)]
    designs += [("strong", 100, 30), ("rare", 200, 4), ("curved", 200, 2), ("product", 200, 4), ("step", 200, 2)]
    designs += [("curved", 100, 15), ("product", 200, 12), ("wave", 200, 2)]
    header = ["log-odds", "rows", "given", "size, plain", "size, lm-ssr", "warned", "size, plain, unwarned"]
    title = f"A binary treatment given continuous columns (approximate): {sets} data sets"
    table(title, [*header, "power, lm-ssr"], (row(*design) for design in designs))


def alarm(sets):
    data, graph, arcs = read("alarm").astype("category"), read("alarm_graph"), read("alarm_arcs")
    joined = {frozenset(edge) for edge in graph.to_numpy()}
    apart = [(a, b) for a in data for b in data if a != b and frozenset((a, b)) not in joined]
    apart = np.random.default_rng(0).permutation(apart)[:sets].tolist()

    def row(kind, pairs):
        results = [run(data, b, a, s, graph=graph, statistic="g2") for s, (a, b) in enumerate(pairs)]
        return kind, len(pairs), rate(results)

    pairs = {"true independences": apart, "arcs": arcs.to_numpy().tolist()[:sets]}
    table("ALARM: discrete with g2", ["pairs", "count", "rejected"], (row(*item) for item in pairs.items()))


def learning(sets):
    def row(name, data):
        start = time.process_time()
        edges = learned_edges(data)
        true = {frozenset(edge) for edge in read(f"{name}_graph").to_numpy()}
        return name, *data.shape, len(edges), f"{len(edges & true)} of {len(true)}", time.process_time() - start

    tables = [("alarm", read("alarm")[:rows]) for rows in (1000, 3000, 5000)]
    tables += [("mice", read("mice").iloc[:, 4:])] if sets >= 100 else []
    learned_edges(tables[0][1])
    header = ["data", "rows", "columns", "edges", "reference edges found", "CPU seconds"]
    table("Learning a discrete graph", header, (row(*each) for each in tables))


def learned_edges(data):
    return {frozenset(edge) for edge in mscrt.learn_graph(data, family="discrete").to_numpy()}


def speed(sets):
    def seconds(work):
        times = []
        for _ in range(3):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
        return min(times)

    # As codes, so that turning the copies back into text is not counted as sampling.
    data = read("alarm").apply(lambda column: pd.factorize(column)[0])
    graph, copies = read("alarm_graph"), 999 if sets >= 100 else 99
    values, rng = np.zeros((9, len(data))), np.random.default_rng(0)
    floor = seconds(lambda: [rng.permuted(values, axis=1, out=values) for _ in range(copies)])

    def row(target):
        taken = seconds(partial(mscrt.sample_copies, data, target, graph=graph, copies=copies, rng=0))
        return ", ".join(target), taken, floor, taken / floor

    targets = [["CVP", "HR", "PAP"], ["HR", "CO", "STKV"], ["VLNG", "INT", "VTUB"]]
    header = ["target", "sampler, CPU seconds", "Generator.permuted", "ratio (at most 3)"]
    table(f"Speed on ALARM: {copies} copies, 3 sweeps", header, map(row, targets))


SECTIONS = {each.__name__: each for each in (speed, alarm, learning, pairwise, approximate)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--sets", type=int, default=400, help="data sets a cell")
    parser.add_argument("--quick", action="store_const", const=4, dest="sets", help="the same as --sets 4")
    options = parser.parse_args()
    print(f"# Discrete and mixed families\n\nRates are of p ≤ {LEVEL}, with 59 copies.")
    for name in options.sections or SECTIONS:
        if name in ("speed", "alarm", "learning") and not DATA.exists():
            print(f"\nSkipped {name}: set MSCRT_DATA to the folder of alarm.csv.")
        else:
            SECTIONS[name](options.sets)


if __name__ == "__main__":
    main()
