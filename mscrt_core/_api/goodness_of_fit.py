"""The Monte Carlo test of whether a graph fits the data (algorithm 5 of Lin, Xie, Tian and Huang)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from attrs import evolve

from mscrt_core._contract.errors import InputError
from mscrt_core._data.checks import RandomLike, job_count, require_memory, seed_from
from mscrt_core._data.loading import load_study
from mscrt_core._data.outcome import NO_RESPONSE
from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.learning import wants_learning
from mscrt_core._engine.settings import Settings
from mscrt_core._engine.trial import Trial, run_test, shared_fits
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import FamilyLike, StatisticLike
from mscrt_core._registry.registry import Registry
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
    settings = Settings(seed_from(rng), family, statistic, copies, sweeps, early_stop, registry)
    n_jobs = job_count(n_jobs)
    if graph is None or wants_learning(graph):
        raise InputError("goodness_of_fit needs the graph to check. Learn one from other rows with learn_graph.")
    with single_threaded_blas:
        study = load_study(
            X, NO_RESPONSE, None, graph=graph, exclude=exclude, categorical=categorical, missing=missing,
            missing_codes=missing_codes, clusters=clusters, time=time, lags=lags,
        )  # fmt: skip
        study, size = evolve(study, checks_graph=True), len(study.table)
        require_memory(10 * size**2, f"Comparing all pairs of {size:,} columns", "Check the graph in parts.")
        shared = shared_fits(study, settings)
        result, trial = run_test(study, np.arange(size), settings, shared, n_jobs=n_jobs, progress=progress)
        blamed = _blame(trial, result.target) if result.pvalue <= _FAILS_AT else ()
    if study.graph is not None and all(len(study.graph.neighbours(j)) == size - 1 for j in range(size)):
        study = study.warn("The graph joins every pair of columns, so it cannot fail this test.")
    warnings, notes = (*study.warnings, *result.warnings), (*study.notes, *result.notes)
    return evolve(result, warnings=warnings, notes=notes, missing_edges=blamed)


def _blame(trial: Trial, names: tuple[Hashable, ...]) -> tuple[tuple[Hashable, Hashable], ...]:
    evidence = capabilities.blame(trial.scorer.statistic, trial.scorer.scorer, trial.observed)
    if evidence is None:
        return ()
    evidence = np.triu(np.maximum(evidence, evidence.T), 1)
    worst = np.unravel_index(np.argsort(-evidence, axis=None)[:_EDGES_SHOWN], evidence.shape)
    return tuple((names[i], names[j]) for i, j in zip(*worst, strict=True) if evidence[i, j] > 0)
