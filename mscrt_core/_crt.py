"""The conditional randomization test, and the copies that it ranks."""

from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

from mscrt_core._chain import block_sizes, start_chain
from mscrt_core._checks import RandomLike, job_count, require_memory, seed_from
from mscrt_core._choice import FamilyLike, StatisticLike, choose_family
from mscrt_core._columns import Column
from mscrt_core._engine import BLOCKS, HUB, SPLIT, Settings, run_test, shared_fits
from mscrt_core._errors import InputError
from mscrt_core._learning import wants_learning, with_learned_graph
from mscrt_core._parallel import single_threaded_blas
from mscrt_core._redundancy import redundancy_warnings
from mscrt_core._registry import Registry
from mscrt_core._result import Result
from mscrt_core._study import NO_RESPONSE, Study, load_study
from mscrt_core.arrays import Floats


def crt(
    X: Any,
    y: Any,
    target: Any,
    *,
    given: Any = None,
    graph: Any = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    copies: int = 999,
    sweeps: int = 3,
    early_stop: int | None = None,
    unlabeled: Any = None,
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    rng: RandomLike = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> Result:
    """Test whether the `target` columns tell anything about `y`, beyond the `given` columns.

    Args:
        X: a pandas or polars frame, whose columns are named by label, or a 2-D array, named by position.
        y: the response's values, or the name of its column in X; several of either; or what `response` or
            `survival` returns.
        target: the column or columns to test, as one group.
        given: the columns to condition on. Default: all others. `[]` tests plain independence.
        graph: which columns may depend on which, given the rest: pairs of names, a frame with the columns
            source and target, an adjacency matrix (dense, sparse or frame), a networkx graph, or "learn".
            Extra edges cost power; missing ones cost validity. Default: every column may depend on every other.
        family: the model of the target given the other columns: a registered name or an object.
        statistic: a registered name, an object, or a function f(x_target, x_given, y) of arrays that returns
            a number, larger meaning more evidence. Categorical columns reach it as codes.
        copies: how many copies to rank the data among. The smallest p-value is 1 / (copies + 1).
        sweeps: rounds of local updates between the data and the hub, and between the hub and each copy.
        early_stop: stop once this many copies have reached the observed score.
        unlabeled: more rows of X, with no response.
        exclude: columns to leave out, such as identifiers.
        categorical: numeric columns whose values are unordered levels.
        missing: "raise", or "drop" to keep complete rows only.
        rng: a seed or numpy Generator. One seed gives one answer, for any `n_jobs` or back end.
        n_jobs: the number of threads, -1 for all cores. Default: 1, or what `joblib.parallel_config` sets.
        progress: whether to show a bar on stderr. Default: on long runs at a terminal.
        registry: where to look names up. Default: the installed plugins.
    """
    settings = Settings(seed_from(rng), family, statistic, copies, sweeps, early_stop, registry)
    n_jobs = job_count(n_jobs)
    with single_threaded_blas:
        study = open_study(
            X, y, [("target", target)], settings, graph,
            given=given, exclude=exclude, categorical=categorical, unlabeled=unlabeled, missing=missing,
        )  # fmt: skip
        others = np.setdiff1d(np.arange(len(study.table)), study.targets[0])
        study = study.warn(*redundancy_warnings(study.table.take(others), study.response))
        shared = shared_fits(study, settings)
        result, _ = run_test(study, study.targets[0], settings, shared, n_jobs=n_jobs, progress=progress)
    return evolve(result, warnings=(*study.warnings, *result.warnings))


def open_study(X: Any, y: Any, targets: Any, settings: Settings, graph: Any, **options: Any) -> Study:
    """`load_study`, and then the learning of the graph where that is asked for."""
    if not wants_learning(graph):
        return load_study(X, y, targets, graph=graph, **options)
    return with_learned_graph(load_study(X, y, targets, **options), settings.registry, settings.stream(SPLIT))


def sample_copies(
    X: Any,
    target: Any,
    *,
    given: Any = None,
    graph: Any = None,
    family: FamilyLike = "auto",
    copies: int = 999,
    sweeps: int = 3,
    unlabeled: Any = None,
    exclude: Any = (),
    categorical: Any = (),
    rng: RandomLike = None,
    registry: Registry | None = None,
) -> NDArray[Any]:
    """Draw the copies (copies, n, t) of the target that `crt` would rank for the same seed and options.

    X must not hold the response, unless it is excluded. Where a target column holds text, the array has
    dtype object and holds its levels. Missing values are refused, so that the rows are those of X.
    """
    settings = Settings(seed_from(rng), family, "auto", copies, sweeps, None, registry)
    if wants_learning(graph) and unlabeled is None:
        raise InputError("sample_copies returns every row, so graph='learn' needs unlabeled rows to learn from.")
    with single_threaded_blas:
        study = open_study(
            X, NO_RESPONSE, [("target", target)], settings, graph,
            given=given, exclude=exclude, categorical=categorical, unlabeled=unlabeled,
        )  # fmt: skip
        covariates = study.covariates(study.targets[0], settings.registry)
        shape = (settings.copies, len(covariates.layout.target), study.labelled)
        require_memory(np.prod(shape, dtype=float), f"{copies:,} copies", "Draw fewer; crt never holds them all.")
        chosen = choose_family(family, covariates.layout)
        chain = start_chain(chosen, covariates, settings.sweeps, settings.stream(HUB))
        drawn, done = np.empty(shape).transpose(0, 2, 1), 0
        for number, size in enumerate(block_sizes(settings.copies, chain.hub.size)):
            drawn[done : done + size] = chain.draw(size, settings.stream(BLOCKS, number))[:, : study.labelled]
            done += size
    return _decode(drawn, covariates.layout.target)


def _decode(drawn: Floats, columns: tuple[Column, ...]) -> NDArray[Any]:
    numeric = all(isinstance(level, int | float) for column in columns for level in column.levels)
    decoded = drawn if numeric else np.empty_like(drawn, dtype=object)
    for j, column in enumerate(columns):
        if column.kind == "categorical":
            levels = np.fromiter(column.levels, dtype=decoded.dtype)
            # One copy at a time, so that the temporary arrays stay in the cache.
            for codes, copy in zip(drawn[:, :, j], decoded[:, :, j], strict=True):
                levels.take(codes.astype(np.intp), out=copy, mode="clip")
        elif not numeric:
            decoded[:, :, j] = drawn[:, :, j]
    return decoded
