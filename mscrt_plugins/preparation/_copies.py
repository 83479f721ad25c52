"""The copies that a test ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mscrt_core import Column, InputError, Registry
from mscrt_core.arrays import Floats, require_memory
from mscrt_core.engine import Options, Target, Workers, load
from mscrt_core.hookspecs import FamilyLike, RandomLike


def sample_copies(
    X: Any,
    target: Any,
    *,
    given: Any = None,
    clusters: Any = None,
    time: Any = None,
    lags: int | None = None,
    kinship: Any = None,
    evidence: str = "auto",
    weights: Any = None,
    frequency: Any = None,
    randomized: Any = None,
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

    With `family="auto"` they differ: `crt` holds the terms that the response's fit needs, and here the target's
    own curves are held in their place.

    Args:
        X: as in `crt`, but without the response, unless that is excluded. Missing values are refused, so that
            the rows are those of X: each as often as its `frequency` says, and none of weight 0.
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
    options = Options.of(locals(), among_others=True)
    if isinstance(graph, str) and graph == "learn" and unlabeled is None:
        raise InputError("sample_copies returns every row, so graph='learn' needs unlabeled rows to learn from.")
    study = load(X, ..., {"target": target}, options)
    columns = study.targets[0]
    shape = (options.copies, len(columns), study.labelled)
    require_memory(np.prod(shape, dtype=float), f"{options.copies:,} copies", "Draw fewer; crt never holds them all.")
    drawn = np.empty(shape).transpose(0, 2, 1)
    rows = slice(None) if study.structure is None else np.argsort(np.argsort(study.order, kind="stable"))
    done = 0
    with Workers(options):
        for block in Target(study, columns, options).blocks(options.copies):
            drawn[done : done + len(block), rows] = block
            done += len(block)
    return _decode(drawn, study.table.take(columns).columns)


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
