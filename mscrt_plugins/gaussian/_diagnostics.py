"""A quick check of the Gaussian model of the target. It never sees the response, so it gives only a note.

A departure is reported when it is both significant and large. The checks share one false-alarm rate.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mscrt_core import Covariates, Note
from mscrt_core.arrays import COLLINEAR, Floats, Ints, unit_length

Regression = tuple[Sequence[int], Floats, Ints]
"""Target positions, the basis that they are regressed on, and the positions of their given neighbours."""

_FALSE_ALARM = 0.05
_FEWEST_DEGREES = 15
_LARGE_SKEW = 0.5
_LARGE_KURTOSIS = 1.0
_LARGE_CORRELATION = 0.1
# A larger sample finds nothing more that is large, and a wider table would make a selection quadratic.
_MOST_ROWS = 5_000
_MOST_COLUMNS = 2_000

_SKEWED = "skewed residuals"
_TAILS = "tails that are not Gaussian"
_SPREAD = "an unequal variance"
_CURVED = "a curved mean"
_UNJOINED = "dependence on a column that is no neighbour in the graph"
_DISCRETE = "few distinct values"
_TESTS = 5
# A skewness of so many standard errors, or a kurtosis of twice as many, needs no test.
_BEYOND_DOUBT = 6.0


def check_model(covariates: Covariates, regressions: Iterable[Regression]) -> list[str]:
    """Return one note, or none, that names each kind of departure with its columns."""
    layout = covariates.layout
    failures: dict[str, list[object]] = {}
    if discrete := [layout.target[j].name for j in layout.movable if layout.target[j].kind == "discrete"]:
        failures[_DISCRETE] = [*discrete]
    level = _FALSE_ALARM / (_TESTS * len(layout.movable))
    for positions, basis, near in regressions:
        if layout.rows - basis.shape[1] >= _FEWEST_DEGREES:
            for failure, position in _failures(covariates, np.array(positions), basis, near, level):
                failures.setdefault(failure, []).append(layout.target[position].name)
    if not failures:
        return []
    found = "; ".join(f"{failure} in {_names(names)}" for failure, names in failures.items())
    return [Note(f"The target departs from the Gaussian model: {found}. That seldom matters; calibrate checks it.")]


def _names(names: Sequence[object]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _failures(
    covariates: Covariates, positions: Ints, basis: Floats, near: Ints, level: float
) -> Iterator[tuple[str, int]]:
    values = unit_length(covariates.target[:, positions])
    residuals = values - basis @ (basis.T @ values)
    moving = np.linalg.norm(residuals, axis=0) > COLLINEAR
    freedom = len(basis) - basis.shape[1] - 1
    room = 1 - np.vecdot(basis, basis)
    usable = np.flatnonzero(room > 0.01)[:: -(-len(basis) // _MOST_ROWS)]
    neighbours = covariates.given.take(near).matrix
    step = max(1, 2**20 // len(basis))
    squares = (np.square(neighbours[:, j : j + step]) for j in range(0, neighbours.shape[1] + 1, step))
    curved = np.hstack([_residualize(part, basis) for part in squares])
    checks_graph = covariates.layout.has_graph and len(covariates.given) <= _MOST_COLUMNS
    others = covariates.given.matrix if checks_graph else None
    for position, column, residual in zip(positions[moving], values.T[moving], residuals.T[moving], strict=True):
        # Under the model the residual's direction is independent of the fit, so terms of the fit are fair.
        fit = unit_length((column - residual).round(12))[:, None] * np.sqrt(len(basis))
        scaled = residual[usable] / np.sqrt(room[usable])
        yield from ((failure, position) for failure in _shape_failures(scaled, level))
        drivers = np.hstack([fit[usable], neighbours[usable]])
        drivers = unit_length(np.hstack([drivers, np.abs(drivers).round(9)]))
        # A power near 0.7 makes the size of a Gaussian residual nearly symmetric.
        if _correlated(unit_length(np.abs(scaled) ** 0.7) @ drivers, min(freedom, len(usable) - 2), level):
            yield _SPREAD, position
        direction = unit_length(residual)
        bends = np.append(direction @ curved, direction @ _residualize(np.hstack([fit**2, fit**3]), basis))
        if _correlated(bends, freedom, level):
            yield _CURVED, position
        # The other columns are not residualized, which is quicker and errs towards silence.
        if others is not None and _correlated(direction @ others / np.sqrt(len(basis)), freedom, level):
            yield _UNJOINED, position


def _residualize(terms: Floats, basis: Floats) -> Floats:
    residuals = unit_length(terms)
    residuals -= basis @ (basis.T @ residuals)
    length = np.linalg.norm(residuals, axis=0)
    return residuals[:, length > 1e-5] / length[length > 1e-5]


def _shape_failures(residual: Floats, level: float) -> Iterator[str]:
    if len(residual) < 20:
        return
    standard = unit_length(residual) * np.sqrt(len(residual))
    square = standard * standard
    skew = square @ standard / len(residual)
    kurtosis = square @ square / len(residual) - 3
    # Most columns pass or fail on size alone, and so never pay for importing or calling scipy.stats.
    if abs(skew) > max(_LARGE_SKEW, _BEYOND_DOUBT * np.sqrt(6 / len(residual))):
        yield _SKEWED
    elif abs(skew) <= _LARGE_SKEW and abs(kurtosis) > max(
        _LARGE_KURTOSIS, 2 * _BEYOND_DOUBT * np.sqrt(24 / len(residual))
    ):
        yield _TAILS
    elif abs(skew) > _LARGE_SKEW or abs(kurtosis) > _LARGE_KURTOSIS:
        from scipy import stats

        if abs(skew) > _LARGE_SKEW and stats.skewtest(standard).pvalue < level:
            yield _SKEWED
        elif abs(kurtosis) > _LARGE_KURTOSIS and stats.kurtosistest(standard).pvalue < level:
            yield _TAILS


def _correlated(correlations: Floats, freedom: int, level: float) -> bool:
    """Whether the largest correlation is large, and significant after Bonferroni's correction."""
    from scipy.special import betainc

    largest = min(1.0, np.abs(correlations).max(initial=0))
    return largest > _LARGE_CORRELATION and len(correlations) * betainc(freedom / 2, 0.5, 1 - largest**2) < level
