"""The Monte Carlo test of whether a graph fits the data (algorithm 5 of Lin, Xie, Tian and Huang)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from attrs import evolve

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.memory import require_memory
from mscrt_core._data.options import RandomLike
from mscrt_core._engine.checking import FinishedTest
from mscrt_core._engine.loading import load
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import single_threaded_blas
from mscrt_core._engine.single import run_test
from mscrt_core._registry.choice import FamilyLike, StatisticLike
from mscrt_core._registry.registry import Registry
from mscrt_core._results.report import announced
from mscrt_core._results.result import Result

_FAILS_AT = 0.05
_EDGES_SHOWN = 5


def goodness_of_fit(
    X: Any,
    graph: Any,
    *,
    clusters: Any = None,
    time: Any = None,
    lags: int | None = None,
    kinship: Any = None,
    evidence: str = "auto",
    weights: Any = None,
    frequency: Any = None,
    statistic: StatisticLike = "f-sum",
    family: FamilyLike = "auto",
    copies: int = 999,
    sweeps: int = 3,
    early_stop: int | None = None,
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    missing_codes: Any = None,
    rng: RandomLike = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> Result:
    """Test whether `graph` holds every dependence among the columns of X. The other options are as in `crt`.

    Args:
        X: a frame or 2-D array, without the response.
        graph: the graph to check, in any form that `crt` takes but "learn".
        statistic: a goodness-of-fit statistic, which takes no response.

    Returns:
        The test's result. Where p <= 0.05, its `missing_edges` names the absent edges with the most evidence.

    Examples:
        >>> import numpy as np
        >>> import mscrt_core as mscrt
        >>> walk = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
        >>> mscrt.goodness_of_fit(walk, [(0, 1), (2, None)], copies=99, rng=0).missing_edges[0]
        (1, 2)
    """
    options = Options.of(locals(), among_others=True)
    if graph is None or (isinstance(graph, str) and graph == "learn"):
        raise InputError("goodness_of_fit needs the graph to check. Learn one from other rows with learn_graph.")
    study = evolve(load(X, ..., None, options), checks_graph=True)
    size = len(study.table)
    require_memory(10 * size**2, f"Comparing all pairs of {size:,} columns", "Check the graph in parts.")
    if study._graph is not None and all(len(study._graph.neighbours(j)) == size - 1 for j in range(size)):
        study = study.remark(["The graph joins every pair of columns, so it cannot fail this test."])
    test = run_test(study, np.arange(size), options)
    return announced(evolve(test.report, missing_edges=_blame(test) if test.result.pvalue <= _FAILS_AT else ()))


def _blame(test: FinishedTest) -> tuple[tuple[Hashable, Hashable], ...]:
    names = test.result.target
    with single_threaded_blas():
        evidence = test._scorer.blame(test.target.observed)
    if evidence is None:
        return ()
    evidence = np.triu(np.maximum(evidence, evidence.T), 1)
    worst = np.unravel_index(np.argsort(-evidence, axis=None)[:_EDGES_SHOWN], evidence.shape)
    return tuple((names[i], names[j]) for i, j in zip(*worst, strict=True) if evidence[i, j] > 0)
