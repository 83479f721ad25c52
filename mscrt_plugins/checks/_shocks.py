"""A step or a short spike that two series share. It is one coincidence, which an autoregression counts as many."""

from collections.abc import Iterator

import numpy as np

from mscrt_core import Column, Columns
from mscrt_core.arrays import COLLINEAR, Floats, span, unit_length
from mscrt_core.engine import Repair, Study
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from mscrt_plugins.checks._remedies import AS_DECLARED

# The chance that two series without a shock seem to share one. A spike of any width is close to one of these.
_FALSE_ALARM = 0.02
_WIDTHS = (1, 2, 3, 5, 8, 13, 21)
# The spikes of all widths count as so many independent ones for each row.
_TRIES_PER_ROW = 3
# The evidence rests on the shock if no larger a z-score is left without it.
_STILL_CLEAR = 2.8


def shock_repairs(study: Study, structure: Structure, name: object, both: Floats, given: Floats) -> Iterator[Repair]:
    """`both` (2, n) are the target column of this `name` and the response, and `given` is (d, n)."""
    from scipy.special import ndtri

    assert structure.time is not None
    rows = both.shape[1]
    both = unit_length(both, axis=1)
    fixed = np.vstack([unit_length(structure.time), given])
    clear = -ndtri(np.sqrt(_FALSE_ALARM / _TRIES_PER_ROW / rows) / 2)
    scores = [_box_scores(*_regression(structure, each, fixed)) for each in both]
    shared = np.minimum(*np.abs(scores))
    for width in (len(_WIDTHS), int(shared[:-1].max(axis=1).argmax())):
        start = int(shared[width].argmax())
        end = min(start + (*_WIDTHS, rows)[width], rows)
        box = 1.0 * (np.arange(rows) >= start) * (np.arange(rows) < end)
        (own,) = _z(structure, both[0], fixed, box[None])
        (theirs, left) = _z(structure, both[1], fixed, np.array([box, both[0]]))
        # The response is judged with and without the target, whose effect may pass its shock on, or hide it.
        theirs = max(abs(theirs), abs(_z(structure, both[1], fixed, box[None])[0]))
        if min(abs(own), theirs) > clear and abs(left) < _STILL_CLEAR:
            first, last = study.order[[start, end - 1]].tolist()
            shock = (
                f"step at row {first}" if end == rows else f"spike in row {first}" + f" to row {last}" * (first != last)
            )
            where = "from then on" if end == rows else "there"
            yield Repair(
                found=(
                    f"The target column {name!r} and the response share a {shock}, counted from 0, and the evidence "
                    "rests on that one event"
                ),
                done="given a column that marks it",
                declare=f"If it may have another cause, add a given column that is 1 {where} and 0 elsewhere.",
                overrule=AS_DECLARED,
                given=Columns(box[:, None], [Column(f"the {shock}", "discrete", (0.0, 1.0))]),
            )
            return


def _regression(structure: Structure, values: Floats, terms: Floats) -> tuple[Filter, Floats, Floats]:
    """The fitted filter, an orthonormal basis (d, n) of the filtered regressors, and the residual in its own spread."""
    first = fit_filter(structure, [(values[None], terms, terms[:0])])
    filtered = first(span(terms.T).T)
    basis = np.linalg.qr(filtered.T)[0].T
    residual = first(values) - basis @ first(values) @ basis
    return first, basis, residual * np.sqrt(len(values) - len(basis)) / max(np.linalg.norm(residual), COLLINEAR)


def _box_scores(first: Filter, basis: Floats, residual: Floats) -> Floats:
    """(widths + 1, n): the z-score of a column b that is 1 for each width from each row on. The last is a step.

    For the filter W, it is eᵀ W b / √(‖W b‖² - ‖basis W b‖²). Wᵀ W is tridiagonal, so all are cumulative sums.
    """
    rows = len(residual)
    starts = np.arange(len(residual))
    passed = first.scale * first.carried
    diagonal = first.scale**2 + np.append(passed[1:], 0) ** 2
    beside = -first.scale * passed
    sums = np.vstack([diagonal + 2 * beside, first.transposed(np.vstack([residual, basis]))])
    sums = np.pad(np.cumsum(sums, axis=1), [(0, 0), (1, 0)])
    scores = []
    for width in (*_WIDTHS, rows):
        whole, product, *explained = sums[:, np.minimum(starts + width, rows)] - sums[:, :-1]
        left = whole - 2 * beside - np.square(explained).sum(axis=0)
        scores.append(product / np.sqrt(np.where(left > 1e-6, left, np.inf)))
    return np.array(scores)


def _z(structure: Structure, values: Floats, fixed: Floats, tested: Floats) -> Floats:
    """The t-statistics of the `tested` columns (k, n) beside the `fixed` ones, by generalized least squares."""
    first, _, residual = _regression(structure, values, np.vstack([fixed, tested]))
    white = first(values)
    found = []
    spread = max(float(white @ residual / (residual @ residual).clip(1e-300)), COLLINEAR / len(values))
    for j, column in enumerate(first(tested)):
        others = np.linalg.qr(first(span(np.vstack([fixed, np.delete(tested, j, axis=0)]).T).T).T)[0]
        left = column - others @ (column @ others)
        moves = np.linalg.norm(left) > COLLINEAR * np.linalg.norm(column)
        found.append(left @ white / np.linalg.norm(left) / spread if moves else 0.0)
    return np.array(found)
