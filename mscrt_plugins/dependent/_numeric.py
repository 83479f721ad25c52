"""Planning the rotations of continuous columns that vary within clusters or in time.

Every choice among exact plans goes by the structure, the given columns and the shapes, which the copies share.
"""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, Covariates, InputError
from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_core.hookspecs import LocalUpdate, Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from mscrt_plugins._fitting.projection import Projection
from mscrt_plugins._fitting.whitening import is_crossed, levels, trends
from mscrt_plugins.dependent._delegated import TOO_FEW, Held
from mscrt_plugins.dependent._rotation import Rotation
from mscrt_plugins.dependent._terms import with_curves, with_followed

# The lags grow as a third of the cube root of the rows, the usual rate for a sieve: 2 from 92 rows, 3 from 422.
_LAGS_PER_ROOT = 1 / 3
_MOST_LAGS = 4
# The share of the degrees of freedom that exact copies must redraw: to afford a second lag, and to be used at all.
_AMPLE_ROOM = 0.7
_USEFUL_ROOM = 0.5
# Lags beyond the first are given up before the bases would hold more numbers than this.
_MOST_CELLS = 20_000_000
# The fitted filter takes the given columns of the row before too, if those use at most a quarter of the freedom.
_FREEDOM_PER_LAGGED = 4


@frozen(eq=False)
class _Block:
    """Target `columns` that move as one, with their neighbours: `near` in the target, and `given`."""

    columns: tuple[int, ...]
    near: Ints
    given: Columns


def _blocks(covariates: Covariates, columns: Sequence[int], shape: Structure) -> list[_Block]:
    layout = covariates.layout
    varies = shape.varies_within(covariates.target)
    blocks = []
    for own in [[j] for j in columns] if layout.has_graph else [columns]:
        near, given = layout.outside(own)
        blocks.append(_Block(tuple(own), near[varies[near]], covariates.given.take(given)))
    return blocks


def _pairs(columns: Sequence[int] | Ints, offsets: Sequence[int]) -> Ints:
    return np.array([(j, offset) for j in columns for offset in offsets], dtype=np.intp).reshape(-1, 2)


def _graph(covariates: Covariates) -> str:
    return "; no edge is missing from the graph" * covariates.layout.has_graph


def within_clusters(covariates: Covariates, columns: Sequence[int], structure: Structure) -> list[LocalUpdate]:
    """Given a level for each cluster, the rows are independent."""
    fixed = levels(structure)
    blocks = _blocks(covariates, columns, structure)
    rows = np.arange(len(structure.clusters))
    updates = list[LocalUpdate]()
    for block in blocks:
        terms, words = with_followed(covariates, block.given, len(rows) - fixed.rank, len(blocks))
        assumption = (
            f"the target is an intercept for each cluster{' for each factor' * bool(structure.factors)}, plus "
            "independent Gaussian noise of one variance"
            + f", plus a part that is linear in {words}" * bool(len(terms))
            + _graph(covariates)
        )
        update = Rotation(block.columns, rows, Projection.of((fixed,), terms), _pairs(block.near, [0]))
        updates.append(_or_held(evolve(update, assumption=assumption)))
    return updates


def _or_held(update: Rotation) -> LocalUpdate:
    return update if update.freedom >= len(update.columns) else Held(update.columns, TOO_FEW)


def in_time(covariates: Covariates, columns: Sequence[int], structure: Structure) -> list[LocalUpdate]:
    """Exact rotations with the most lags that leave room, or else approximate ones."""
    blocks = _blocks(covariates, columns, structure)
    rows = len(structure.clusters)
    width = sum(block.given.matrix.shape[1] for block in blocks)
    if structure.lags is not None:
        if updates := _autoregression(covariates, blocks, structure, structure.lags, 0):
            return updates
        raise InputError(
            f"lags={structure.lags} leaves too few usable rows: a row needs that many others on either side, with no "
            "gap in time. Pass fewer lags, or leave out lags= (--lags)."
        )
    for lags in range(default_lags(rows), 0, -1):
        if lags == 1 or rows * width * (2 * lags + 1) <= _MOST_CELLS:
            room = _AMPLE_ROOM if lags > 1 else _USEFUL_ROOM
            if updates := _autoregression(covariates, blocks, structure, lags, room):
                return updates
    return _filtered(covariates, blocks, structure)


def default_lags(rows: int) -> int:
    return int(np.clip(round(_LAGS_PER_ROOT * rows ** (1 / 3)), 1, _MOST_LAGS))


def coding_sets(structure: Structure, lags: int) -> list[Ints]:
    """Besag's (1974) sets: rows that lie more than `lags` apart, and have that many on either side with no gap."""
    history = structure.history
    rows = np.flatnonzero(history >= 2 * lags) - lags
    turns = history[rows]
    if structure.time is not None and is_crossed(structure):
        # The rows of one time share a level, which each set that holds any of them pays for.
        turns = turns + np.mod(structure.time[rows - turns].round(), lags + 1).astype(np.intp)
    return [part for turn in range(lags + 1) if len(part := rows[turns % (lags + 1) == turn])]


def _autoregression(
    covariates: Covariates, blocks: Sequence[_Block], structure: Structure, lags: int, room: float
) -> list[LocalUpdate]:
    """No updates, if they would redraw less than the share `room` of what independent rows would allow."""
    sets = coding_sets(structure, lags)
    (trend, trend_words) = trends(structure)
    offsets = range(-lags, lags + 1)
    own = [levels(structure, rows) for rows in sets]

    def rotations(block: _Block, terms: Floats) -> list[Rotation]:
        moving = np.vstack([_pairs(block.near, offsets), _pairs(block.columns, [k for k in offsets if k])])
        planned = []
        for rows, term in zip(sets, own, strict=True):
            regressors = np.vstack([trend[:, rows], *(terms[:, rows + offset] for offset in offsets)])
            fixed = Projection.of((term,), regressors)
            planned.append(Rotation(block.columns, rows, fixed, moving))
        return [each for each in planned if each.freedom >= len(block.columns)]

    updates: list[LocalUpdate] = []
    for block in blocks:
        linear = block.given.matrix.T
        planned = rotations(block, linear)
        usual = Projection.of((levels(structure),), np.vstack([trend, linear])).freedom
        if not planned or sum(each.freedom for each in planned) < room * (usual - len(block.near)):
            return []
        terms, words = with_curves(block.given, min(each.freedom for each in planned), len(offsets) * len(blocks))
        parts = [trend_words, "an intercept for each cluster" * (structure.kind == "panel")]
        parts.append(f"{words}{', at up to as many lags' * bool(lags)}" * bool(len(terms)))
        assumption = (
            f"the target is a Gaussian autoregression of order {lags}{' or less, or a random walk' * bool(lags)}, "
            f"with a mean that is linear in {' and '.join(filter(None, parts))}{_graph(covariates)}"
        )
        planned = rotations(block, terms) if len(terms) > len(linear) else planned
        updates += [evolve(each, assumption=assumption) for each in planned]
    return updates


def _filtered(covariates: Covariates, blocks: Sequence[_Block], structure: Structure) -> list[LocalUpdate]:
    (trend, trend_words) = trends(structure)
    table = unit_length(covariates.target).T
    freedom = len(structure.clusters) - levels(structure).rank - len(trend)
    regressors = []
    regressions = []
    for block in blocks:
        linear = block.given.matrix.T
        # A column beside its own innovations stands for its value in the row before.
        lagged = linear if 2 * _FREEDOM_PER_LAGGED * len(linear) <= freedom else linear[:0]
        terms, words = with_curves(block.given, freedom - len(linear) - len(lagged), len(blocks))
        regressors.append((np.vstack([trend, terms]), lagged, f" and {words}" * bool(len(terms))))
        regressions.append((table[list(block.columns)], np.vstack([trend, terms, table[block.near]]), lagged))
    fitted: Filter = fit_filter(structure, regressions, shocks=is_crossed(structure))
    own_levels = levels(structure, first=fitted)
    note = (
        "The series are too short or uneven, or the columns too many, for an exact test. It uses the fitted "
        f"correlation of {fitted.correlation:.2f} between one step and the next."
    )
    updates = []
    for block, (terms, lagged, words) in zip(blocks, regressors, strict=True):
        fixed = Projection.of((own_levels,), np.vstack([fitted(terms), lagged]))
        assumption = (
            "the target is linear in "
            f"{trend_words}{' and an intercept for each cluster' * (structure.kind == 'panel')}{words}, with Gaussian "
            f"errors whose correlation falls geometrically with time{_graph(covariates)}"
        )
        update = Rotation(
            block.columns, np.arange(len(structure.clusters)), fixed, _pairs(block.near, [0]), fitted, assumption, note
        )
        updates.append(_or_held(update))
    return updates
