"""Given columns whose gaps were filled with one value, such as 0 or the mean, which leaves those rows unadjusted.

A heap alone proves nothing, as many a column is honestly 0 in half of its rows. But if the heap hides other values of
a confounder, the target and the response vary together there by just what that confounder explains elsewhere. Any set
of rows that the given columns define keeps the null hypothesis, so the remedy is to leave the heap out.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import Columns, Response, one_hot
from mscrt_core.arrays import Floats, span
from mscrt_core.display import count, listing
from mscrt_core.engine import FinishedTest, Repair
from mscrt_plugins._fitting.scaling import leading_components, standardized, within_fences
from mscrt_plugins._fitting.working import rough_outcome
from mscrt_plugins.checks._misfit import nearest

# m filled rows of n can shift a z-score by about m / √n, so fewer than this multiple of √n do no harm.
_HARMLESS = 1 / 3
_FEWEST = 5
# A heap exceeds the counts of the values beside it by this factor, and by so many standard deviations of a count.
_FACTOR = 1.5
_DEVIATIONS = 4.0
# A column of fewer values has a level for each in all but name.
_FEWEST_VALUES = 5
# A value equals the mean within this share of a standard deviation.
_EXACT = 1e-3
# The prior log odds that a heap was filled in: at the column's very mean, in the middle of a fine scale, and elsewhere.
_AT_MEAN = 4.0
_CENTRAL = 1.0
_ELSEWHERE = -2.0
_FINE_SCALE = 25
# A z-score that is shifted by this much has size 0.06.
_LARGE_SHIFT = 0.3
# The check's regressions take so many other given columns, with so many rows for each, and a cubic of the heaped one.
_MOST_GIVEN = 24
_ROWS_PER_GIVEN = 10
_DEGREE = 3
_FEWEST_OTHERS = 30
_MOST_HEAPS = 32
_COMPONENTS = 3
_CELLS = 2**20
# The correlations hold about half of the evidence.
_CORRELATION_WEIGHT = 2.0
# How far off each reading may be, as a share of the distance between the two.
_FILLED_OFF = 0.25
_HONEST_OFF = 1.0


@frozen(eq=False)
class _Heap:
    """The `rows` (n,) in which the given column at `position` holds the `value`, and the `prior` log odds."""

    position: int
    value: float
    rows: NDArray[np.bool_]
    prior: float


def heap_repairs(test: FinishedTest, response: Response) -> Iterator[Repair]:
    study = test.study
    covariates = test.target.covariates
    # An assignment that was drawn at random has no confounder.
    if study.strata is not None or not test.result.mobility:
        return
    given = study.labelled_table.take([column.position for column in covariates.layout.given])
    given = given.take([j for j, column in enumerate(given) if column.name not in study.dated])
    heaps = [heap for heap in islice(_heaps(given), _MOST_HEAPS) if not study.is_literal(given[heap.position].name)]
    if not heaps:
        return
    sides = one_hot(test.target.observed, covariates.layout.target), rough_outcome(response)
    target, outcome = (standardized(leading_components(_normal_scores(each), _COMPONENTS)) for each in sides)
    closest = nearest(given, response, min(_MOST_GIVEN, given.rows // _ROWS_PER_GIVEN))
    filled = _filled({heap: _weighed(heap, given, closest, target, outcome) for heap in heaps})
    if not filled:
        return
    codes = {given[heap.position].name: [heap.value] for heap in filled}
    left_out = np.any([heap.rows for heap in filled], axis=0)
    where = listing((f"{name!r} holds {value:.6g}" for name, (value,) in codes.items()), quoted=False)
    yield Repair(
        found=f"Where {where}, the target and the response vary together as if that value had filled the column's gaps",
        done=f"without those {count(int(left_out.sum()), 'row')}",
        declare=f'To use them, pass missing_codes={codes!r} (--missing-codes) and missing="impute" (--missing impute).',
        overrule="If the values are real, pass missing_codes=[] (--no-missing-codes).",
        rows=~left_out,
    )


def _filled(weighed: dict[_Heap, tuple[float, float]]) -> list[_Heap]:
    """Those whose shift, times the chance that they were filled, is large. Each has its shift and its evidence.

    Whoever fills one column fills the others in the same way, so the heaps of one kind are also judged together. A
    heap that holds most of its column stands alone, as the few other rows say little of it.
    """
    from scipy.special import expit

    kinds = dict[object, list[_Heap]]()
    for heap in (heap for heap in weighed if heap.rows.mean() < 0.5):
        kinds.setdefault(heap.value if heap.prior == _ELSEWHERE else "central", []).append(heap)
    found = list[_Heap]()
    for some in (*kinds.values(), *([heap] for heap in weighed)):
        shift, evidence = np.sum([weighed[heap] for heap in some], axis=0)
        # The more sets there are of this size, the likelier one is to look filled by chance.
        prior = max(heap.prior for heap in some) - np.log(len(weighed) / len(some))
        found += some * bool(shift * expit(evidence + prior) > _LARGE_SHIFT)
    return [heap for heap in weighed if heap in found and weighed[heap][0] > 0]


def _normal_scores(values: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(pd.DataFrame(values).rank().to_numpy() / (len(values) + 1)))


def _heaps(given: Columns) -> Iterator[_Heap]:
    """In each column, the value that stands out most from those beside it."""
    fewest = int(max(_FEWEST, _HARMLESS * np.sqrt(given.rows)))
    step = max(1, _CELLS // given.rows)
    numeric = [
        j
        for j, column in enumerate(given)
        if column.kind != "categorical" and not 0 < len(column.levels) < _FEWEST_VALUES
    ]
    for start in range(0, len(numeric) * (given.rows >= fewest + _FEWEST_OTHERS), step):
        values = given.take(numeric[start : start + step]).values
        ordered = np.sort(values, axis=0)
        for j in np.flatnonzero((ordered[fewest - 1 :] == ordered[: 1 - fewest]).any(axis=0)):
            levels, counts = np.unique(ordered[:, j], return_counts=True)
            beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
            # A value that lies apart from the others, as 0 does from a scale of 20 to 80, has none beside it.
            steps = np.diff(levels)
            beside[[0, -1]] *= steps[[0, -1]] <= 2 * np.median(steps)
            excess = counts - _FACTOR * beside - _DEVIATIONS * np.sqrt(beside)
            mean = np.abs(levels - ordered[:, j].mean()) <= _EXACT * ordered[:, j].std() * (1 - counts / given.rows)
            # A balanced design has a level at its mean too, but a round one.
            mean &= (counts >= fewest) & ((levels != levels.round(2)) | (excess > 0))
            at = int(mean.argmax() if mean.any() else excess.argmax())
            if (mean[at] or excess[at] > 0) and fewest <= counts[at] <= given.rows - _FEWEST_OTHERS:
                middle = levels[at] == ordered[given.rows // 2, j] and 0 < at < len(levels) - 1
                prior = _AT_MEAN if mean[at] else _CENTRAL if middle and len(levels) >= _FINE_SCALE else _ELSEWHERE
                yield _Heap(numeric[start + j], float(levels[at]), values[:, j] == levels[at], prior)


def _weighed(heap: _Heap, given: Columns, closest: Columns, target: Floats, outcome: Floats) -> tuple[float, float]:
    """How far the heap would shift a z-score if it was filled in, and the log likelihood ratio of that.

    Outside the heap, let S be the covariance of what all given columns leave of the `target` (n, t) and the `outcome`
    (n, k), and S + G that of what the other given columns leave. Honest rows vary by S, and filled ones by S + G. The
    shift is m G_xy / √(n S_xx S_yy) for m rows, with G_xy taken one standard error towards 0.

    Honest rows may just be noisier. So the heap must favour S + G twice: by the likelihood of the two Gaussian laws,
    and by its correlations alone. The weaker evidence counts, tempered by the error in S.
    """
    column = given.take([heap.position])
    inside = heap.rows
    others = closest.take([j for j, each in enumerate(closest) if each.name != column[0].name]).matrix
    others = others[:, : int(np.sum(~inside)) // _ROWS_PER_GIVEN]
    own = np.zeros((given.rows, _DEGREE + 1))
    ranks = standardized(pd.DataFrame(column.values[~inside]).rank().to_numpy())
    own[~inside] = np.hstack([standardized(within_fences(column.values[~inside])), ranks ** np.arange(1, _DEGREE + 1)])
    both = np.hstack([target, outcome])
    narrow, wide = (_covariance(both[~inside], terms[~inside]) for terms in (np.hstack([others, own]), others))
    if np.sum(inside) >= _ROWS_PER_GIVEN * others.shape[1]:
        seen = _covariance(both[inside], others[inside])
    else:
        # Too few rows for slopes of their own take those of the rest.
        design = np.column_stack([np.ones(len(both)), others])
        slopes = np.linalg.lstsq(design[~inside], both[~inside], rcond=1e-9)[0]
        seen = _covariance((both - design @ slopes)[inside], others[inside, :0])
    spread = np.sqrt(np.diagonal(narrow))
    hidden = (wide - narrow) / np.outer(spread, spread)
    outside = np.mean(~inside)
    width = target.shape[1]
    sizes = np.diagonal(hidden).clip(0)
    error = np.sqrt((sizes[:width, None] + sizes[width:]) / (outside * len(inside)))
    shared = (np.abs(hidden[:width, width:]) - error).clip(0)
    shift = inside.sum() / np.sqrt(len(inside)) * np.linalg.norm(shared)
    ratios = [
        _deviance(form(seen), form(narrow)) - _deviance(form(seen), form(wide)) for form in (np.asarray, _correlation)
    ]
    evidence = outside * inside.sum() * min(ratios[0], _CORRELATION_WEIGHT * ratios[1]) / 2
    evidence += _evidence_of_means(heap, column.values, others, both, wide)
    return float(shift), float(evidence)


def _evidence_of_means(heap: _Heap, column: Floats, others: Floats, both: Floats, covariance: Floats) -> float:
    """The log likelihood ratio of the heap's mean of `both` (n, d).

    Filled rows lie where the `others` (n, m) predict, and honest ones where the heap's value of the `column` does.
    Either may be off: gaps are not quite at random, and those who earn nothing are a kind of their own.
    """
    inside = heap.rows
    design = np.column_stack([np.ones(len(both)), others])
    values = np.hstack([column.clip(column[~inside].min(), column[~inside].max()), both])
    own, errors = np.hsplit(values - design @ np.linalg.lstsq(design[~inside], values[~inside], rcond=1e-9)[0], [1])
    slopes = np.linalg.lstsq(own[~inside], errors[~inside], rcond=1e-9)[0][0]
    honest = slopes * own[inside].mean()
    weights = np.linalg.solve(covariance, honest)
    distance = max(float(weights @ honest), 1e-12)
    # The heap's place, from 0 if it was filled to 1 if it is honest.
    place = weights @ errors[inside].mean(axis=0) / distance
    variances = (1 / inside.sum() + 1 / np.sum(~inside)) / distance + np.square([_FILLED_OFF, _HONEST_OFF])
    densities = -(np.square(place - np.arange(2)) / variances + np.log(variances)) / 2
    return float(densities[0] - densities[1])


def _covariance(values: Floats, terms: Floats) -> Floats:
    """That of the residuals of `values` (n, d) on `terms` (n, m)."""
    basis = span(terms)
    errors = values - basis @ (basis.T @ values)
    return errors.T @ errors / max(len(values) - basis.shape[1], 1) + 1e-9 * np.eye(values.shape[1])


def _correlation(covariance: Floats) -> Floats:
    spread = np.sqrt(np.diagonal(covariance))
    return covariance / np.outer(spread, spread)


def _deviance(seen: Floats, model: Floats) -> float:
    """-2 log likelihood of one Gaussian row, on average, where the rows have the covariance `seen`."""
    return float(np.trace(np.linalg.solve(model, seen)) + np.linalg.slogdet(model)[1])
