"""Whether rows that were taken for independent form clusters or a series, in both the target and the response."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Repair
from mscrt_plugins._fitting.rows import group_means
from mscrt_plugins.checks._labels import Label
from mscrt_plugins.checks._pairs import FALSE_ALARM, LARGE_EXCESS, Pairs, is_clear, winsorized
from mscrt_plugins.checks._remedies import NAME_EITHER, as_clusters, by_clusters
from mscrt_plugins.checks._serial import serial_repairs

# With less than this share of a column within the groups, a slope within them is too noisy.
_VARIES = 0.2
# A smooth effect of a column is no sign that its values are codes.
_SMOOTH_DEGREE = 3
# So few groups cannot spare that, and only a column that is named as a label has so few.
_FEW_GROUPS = 8
# A target with one value for each label was most likely assigned by it, so the response needs this much less evidence.
_ASSIGNED = 5
_ROWS_PER_LEVEL = 25
# The ranks of what is found.
_CLUSTERS, _SERIES, _PERIODS, _MEASURED = range(4)
# Rows that repeat a measurement are visits if this share of them agree in another, and far more than by chance.
_AGREEING = 0.3
_FAR_MORE = 5
# The means of so many groups hardly ever rise in the order of their codes by chance.
_FEWEST_GRADES = 6
_MOST_GRADES = 20


@frozen
class _Finding:
    """Of several, the lowest `rank` is told: clusters, then a column of times, then the vaguer signs."""

    rank: int
    excess: float
    repair: Repair


def is_hidden(label: Label) -> bool:
    """Whether it is a time, or is given with too few rows for each value for the fit to give each its own level."""
    given = label.coded and label.position is not None
    return (label.timed and label.orders) or (
        given and _ROWS_PER_LEVEL * len(np.unique(label.values)) > len(label.values)
    )


def undeclared_repairs(pairs: Pairs, linear: Pairs, labels: Sequence[Label], measured: Floats) -> Iterator[Repair]:
    """The `labels` hold none of the target's columns, and `measured` (n, d) are the columns that are no labels.

    A curve in a given label of many values hides most of the dependence along it, and leaves enough to mislead. So
    does a curve in a column that rises with the time. Such a label is judged by what the `linear` terms leave.
    """
    findings = list[_Finding]()
    for label in labels:
        own = linear if is_hidden(label) else pairs
        visits = label.coded or _has_company(label.values, np.hstack([measured, pairs.target]))
        findings += _grouped(own, label, ()) if label.groups and visits else []
        findings += [_Finding(_SERIES, *each) for each in serial_repairs(own, label, measured)] if label.orders else []
    if all(each.rank == _MEASURED for each in findings):
        findings += [_Finding(_SERIES, *each) for each in serial_repairs(pairs, None, measured)]
    if findings:
        yield min(findings, key=lambda each: (each.rank, -each.excess)).repair


def further_factors(pairs: Pairs, labels: Sequence[Label], declared: Sequence[Hashable]) -> Iterator[Repair]:
    """The part of the `declared` factors is out of the `pairs`."""
    findings = [each for label in labels for each in _grouped(pairs, label, declared) if each.rank == _CLUSTERS]
    if findings:
        yield max(findings, key=lambda each: each.excess).repair


def _has_company(values: Floats, others: Floats) -> bool:
    """Whether rows that tie in a measurement (n,) also tie in one of the `others` (n, d) that is not made from it.

    One person's visits repeat all their traits, while a rounded measurement ties by chance.
    """
    order = np.argsort(values, kind="stable")
    ties = np.diff(values[order]) == 0
    for column in others.T if ties.any() else ():
        chance = np.square(np.unique(column, return_counts=True)[1] / len(column)).sum()
        steps = np.diff(column[order])
        monotone = (steps >= 0).all() or (steps <= 0).all()
        if not monotone and np.mean(steps[ties] == 0) > max(_AGREEING, _FAR_MORE * chance):
            return True
    return False


def _is_binned(values: Floats, codes: Ints) -> bool:
    """Whether the groups are ranges of some column of `values` (n, k), and so were made from it."""
    for column in values.T:
        order = np.lexsort((codes, column))
        if np.count_nonzero(np.diff(codes[order])) == codes.max() and len(np.unique(column)) > 2 * (codes.max() + 1):
            return True
    return False


def _is_graded(values: Floats, codes: Ints) -> bool:
    """Whether the groups are a few grades of some column of `values` (n, k), such as deciles of a score with it."""
    if not _FEWEST_GRADES <= codes.max() + 1 <= _MOST_GRADES:
        return False
    means = group_means(values, codes)
    steps = np.diff(means[np.unique(codes, return_index=True)[1]], axis=0)
    return bool((((steps > 0).all(axis=0) | (steps < 0).all(axis=0)) & ~np.isclose(means, values).all(axis=0)).any())


def _grouped(pairs: Pairs, label: Label, declared: Sequence[Hashable]) -> Iterator[_Finding]:
    """By the analysis of variance of the `pairs`, beyond a smooth function of the label's numbers.

    With the F ratio of groups of mean size m, the intraclass correlation is ρ = (F - 1) / (F - 1 + m), and the
    score's variance grows by the design effect (m* - 1) ρ_x ρ_y, where m* = Σ m_g² / n.

    Each is judged less its slope on the other. That is the slope within the groups where there is one, as the
    overall slope would also take out what the groups share.
    """
    from scipy.special import fdtrc, ndtr

    _, codes, sizes = np.unique(label.values, return_inverse=True, return_counts=True)
    x = pairs.x
    y = pairs.y
    tries = pairs.tries

    def sums(values: Floats) -> Floats:
        return np.column_stack([np.bincount(codes, each) for each in values.T])

    def less(one: Floats, other: Floats) -> Floats:
        own = other - (sums(other) / sizes[:, None])[codes]
        own = np.where(np.vecdot(own.T, own.T) > _VARIES, own, other)
        return one - other * np.vecdot(own.T, one.T) / np.vecdot(own.T, own.T).clip(1e-300)

    both = winsorized(less(x, y), less(y, x))
    means = sums(np.hstack([both, winsorized(x, y)])) / np.sqrt(sizes)[:, None]
    within = np.maximum(1 - np.square(means).sum(axis=0), 1e-12)
    rows = len(both)
    degrees = np.arange(1 + _SMOOTH_DEGREE * label.numeric * (label.position is not None or len(sizes) >= _FEW_GROUPS))
    smooth = np.linalg.qr(np.sqrt(sizes)[:, None] * np.linspace(-1, 1, len(sizes))[:, None] ** degrees)[0]
    if (between := len(sizes) - len(degrees)) < 1 or rows == len(sizes):
        return
    means -= smooth @ (smooth.T @ means)
    ratio = np.square(means).sum(axis=0) / between / (within / (rows - len(sizes)))
    # The years of a series group its rows too, but unlike clusters, each resembles the one before.
    carried = np.vecdot(means[1:].T, means[:-1].T) / np.square(means).sum(axis=0).clip(1e-300)
    serial = label.numeric and ndtr(-carried.max() * np.sqrt(len(sizes))) < FALSE_ALARM
    correlation = ((ratio - 1) / (ratio - 1 + rows / len(sizes))).clip(0).reshape(2, 2, -1)
    excess = (sizes @ sizes / rows - 1) * correlation.prod(axis=1).max(axis=0)
    chances = fdtrc(between, rows - len(sizes), ratio[: both.shape[1]]).reshape(2, -1)
    if label.position is None and label.coded and np.allclose(group_means(pairs.target, codes), pairs.target):
        chances[1] /= _ASSIGNED
    # A fit of the codes as numbers may leave too little of the response's effect for that, and yet enough to mislead.
    # Hausman's (1978) test sees it: the slope between the groups is steeper than that within them.
    (_, theirs, own, _) = np.hsplit(means, 4)
    (_, noise, inside, _) = np.split(within, 4)
    outside = np.vecdot(own.T, own.T)
    error = np.sqrt(noise / (rows - len(sizes)) * outside * (1 + outside / inside)).clip(1e-300)
    steeper = ndtr(-np.vecdot(own.T, theirs.T) * np.sign(np.vecdot(x.T, y.T)) / error)
    misleads = is_clear(np.array([chances[0], steeper]), tries) & (inside > _VARIES)
    found = np.flatnonzero(misleads | (is_clear(chances, tries) & (excess > LARGE_EXCESS)))
    sides = np.hstack([pairs.target, pairs.response[:, :1]])
    # A column that the target or the response causes is no cluster.
    if not found.size or _is_binned(sides, codes) or (label.numeric and not label.timed and _is_graded(sides, codes)):
        return
    j = found[excess[found].argmax()]
    alike = f"are alike in both the target column {pairs.names[j]!r} and the response"
    if not label.coded:
        # Near values that are alike make a curve, which is the fit's to take out.
        if serial:
            return
        rank = _MEASURED
        opening = f"Rows that repeat the same measurement of {label.name!r} {alike}, as visits would be"
        declare = (
            "If some rows belong together, name the column of IDs, such as the patient's, in clusters= (--clusters)."
        )
    elif serial and not declared:
        rank = _PERIODS
        opening = f"Rows with equal or close values of {label.name!r} {alike}"
        declare = NAME_EITHER
    else:
        remedy = as_clusters([*declared, label.name])
        if label.position is not None:
            remedy = f"categorical=[{label.name!r}] (--categorical {label.name}) or {remedy}"
        rank = _CLUSTERS
        opening = f"Rows that agree on {label.name!r} {alike}"
        declare = f"If it labels sites, people or the like, pass {remedy}."
    yield _Finding(rank, excess[j], by_clusters(opening, label.name, label.values, declare))
