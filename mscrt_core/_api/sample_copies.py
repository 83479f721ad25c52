"""The copies that a test ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Column
from mscrt_core._contract.errors import InputError
from mscrt_core._data.checks import RandomLike, require_memory, seed_from
from mscrt_core._data.loading import load_study
from mscrt_core._data.outcome import NO_RESPONSE
from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.chain import block_sizes, start_chain
from mscrt_core._engine.learning import known_graph, wants_learning, with_learned_graph
from mscrt_core._engine.settings import BLOCKS, HUB, Settings
from mscrt_core._registry.choice import FamilyLike, choose_family
from mscrt_core._registry.registry import Registry


def sample_copies(
    X: Any,
    target: Any,
    *,
    given: Any = None,
    clusters: Any = None,
    time: Any = None,
    lags: int | None = None,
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
    """Draw the copies of the target that `crt` would rank for the same seed and options.

    Args:
        X: as in `crt`, but without the response, unless that is excluded. Missing values are refused, so that
            the rows are those of X.
        target: the column or columns to copy.

    Returns:
        An array (copies, n, t). Where a target column holds text, it has dtype object and holds the levels.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> mscrt.sample_copies(data.X, ["x1", "x2"], copies=5, rng=0).shape
        (5, 50, 2)
    """
    settings = Settings(seed_from(rng), family, "auto", copies, sweeps, None, registry)
    if wants_learning(graph) and unlabeled is None:
        raise InputError("sample_copies returns every row, so graph='learn' needs unlabeled rows to learn from.")
    with single_threaded_blas:
        study = load_study(
            X, NO_RESPONSE, [("target", target)], graph=known_graph(graph),
            given=given, exclude=exclude, categorical=categorical, unlabeled=unlabeled,
            clusters=clusters, time=time, lags=lags,
        )  # fmt: skip
        if wants_learning(graph):
            study = with_learned_graph(study, settings)
        covariates = study.covariates(study.targets[0], settings.registry)
        shape = (settings.copies, len(covariates.layout.target), study.labelled)
        require_memory(np.prod(shape, dtype=float), f"{copies:,} copies", "Draw fewer; crt never holds them all.")
        chosen, _ = choose_family(family, covariates, settings.registry)
        chain = start_chain(chosen, covariates, settings.sweeps, settings.stream(HUB))
        drawn, done = np.empty(shape).transpose(0, 2, 1), 0
        rows = slice(None) if study.order is None else study.order
        for number, size in enumerate(block_sizes(settings.copies, chain.hub.size)):
            drawn[done : done + size, rows] = chain.draw(size, settings.stream(BLOCKS, number))[:, : study.labelled]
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
