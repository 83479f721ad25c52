"""Size and power of the discrete, pairwise and mixed families."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.support import DATA, load

TREATMENTS = {
    "mild": lambda z: 0.5 * z[:, 0] + 0.5 * z[:, 1],
    "strong": lambda z: 2.5 * z[:, 0] + 2.5 * z[:, 1],
    "rare": lambda z: z[:, 0] + z[:, 1] - 3,
    "curved": lambda z: 1.5 * z[:, 0] ** 2 + z[:, 1] - 1.5,
    "product": lambda z: 2 * z[:, 0] * z[:, 1],
    "step": lambda z: 3.0 * (z[:, 0] > 0.3) - 1.5,
}


def ising_design(rows, neighbours, effect, rng, levels=2):
    """x follows a pairwise model of its neighbours, and y depends on them, and on x by `effect`."""
    given = rng.integers(levels, size=(rows, neighbours))
    agreeing = (given[:, :, None] == np.arange(levels)).sum(axis=1)
    x = (0.5 * agreeing + rng.gumbel(size=(rows, levels))).argmax(axis=1)
    y = 0.5 * agreeing[:, 0] + effect * (x == 0) + rng.normal(size=rows)
    return pd.DataFrame(given).add_prefix("z").assign(x=x).astype("category"), y


def pairwise_outcome(seed, family, levels, rows, neighbours, effect):
    X, y = ising_design(rows, neighbours, effect, data_rng(seed, "pairwise"), levels)
    result = decide(X, y, "x", seed, family=family, statistic="lm-ssr")
    return result.pvalue <= LEVEL, result.mobility


def _pairwise_row(run, family, levels, rows, neighbours, effect):
    def cell(name, effect):
        outcomes, _ = run.repeat(pairwise_outcome, name, levels, rows, neighbours, effect, count=100)
        return "{:.2f} ({:.2f})".format(*outcomes.mean(axis=0))

    return [f"`{family}`", rows, neighbours, cell("discrete", effect), cell(family, effect), cell(family, 0)]


def covariance(x_target, x_given, y):
    """It makes no adjustment, so any flaw of the copies shows in full."""
    return float(x_target[:, 0] @ (y - y.mean()))


def treatment_design(rows, columns, shape, effect, rng):
    """A binary treatment x. The response follows x's own log-odds, which is the worst confounding."""
    z = rng.normal(size=(rows, columns))
    log_odds = TREATMENTS[shape](z)
    x = rng.random(rows) < expit(log_odds)
    y = log_odds + expit(log_odds) + effect * x + 0.5 * rng.normal(size=rows)
    return pd.DataFrame(z).add_prefix("z").assign(x=x), y


def treatment_outcome(seed, shape, rows, columns, effect, statistic):
    X, y = treatment_design(rows, columns, shape, effect, data_rng(seed, "treatment"))
    result = decide(X, y, "x", seed, statistic=covariance if statistic == "plain" else statistic)
    return result.pvalue <= LEVEL, bool(result.warnings)


def _treatment_row(run, shape, rows, columns):
    def rates(effect, statistic, count):
        return run.repeat(treatment_outcome, shape, rows, columns, effect, statistic, count=count)[0].mean(axis=0)

    (plain, _), (size, warned), (power, _) = rates(0, "plain", 200), rates(0, "auto", 200), rates(0.3, "auto", 100)
    return [shape, rows, columns, plain, size, warned, power]


@cache
def _alarm():
    data, graph = load("alarm").astype("category"), load("alarm_graph")
    joined = set(map(frozenset, graph.to_numpy()))
    apart = [(a, b) for a in data for b in data if a != b and frozenset((a, b)) not in joined]
    pairs = {"apart": np.random.default_rng(0).permutation(apart), "arcs": load("alarm_arcs").to_numpy()}
    return data, graph, pairs


def alarm_pvalue(seed, kind):
    data, graph, pairs = _alarm()
    target, response = pairs[kind][seed].tolist()
    return decide(data, response, target, seed, graph=graph, statistic="g2").pvalue


def _alarm_rows(run):
    data, graph, pairs = _alarm()
    yield ["true independences rejected, of 400", run.rate(alarm_pvalue, "apart")]
    yield [f"arcs found, of {len(pairs['arcs'])}", run.rate(alarm_pvalue, "arcs", count=len(pairs["arcs"]))]
    learned, true = (set(map(frozenset, edges.dropna().to_numpy())) for edges in (mscrt.learn_graph(data), graph))
    yield [f"true edges among the {len(learned)} of `learn_graph`, of {len(true)}", len(learned & true) / len(true)]


def main(run):
    designs = [("ising", 2, 100, 10, 0.8), ("potts", 3, 400, 8, 0.4)]
    header = ["family", "rows", "neighbours", "power (mobility) of `discrete`", "of the family", "its size"]
    table("Many discrete neighbours", header, (_pairwise_row(run, *design) for design in designs))
    designs = [("mild", 200, 2), ("strong", 200, 2), ("rare", 200, 4), ("curved", 200, 2), ("step", 200, 2)]
    designs += [("strong", 100, 30), ("product", 200, 12)]
    header = ["log-odds", "rows", "given", "size, plain covariance", "size, default", "warned", "power, default"]
    table("A binary treatment given continuous columns", header, (_treatment_row(run, *each) for each in designs))
    if (DATA / "alarm.csv").exists():
        table("The ALARM network, with `g2`", ["", "share"], _alarm_rows(run))
