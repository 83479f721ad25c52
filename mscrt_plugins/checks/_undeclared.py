"""Whether rows that were taken for independent depend on each other, in both the target and the response.

A score's variance grows by the sum, over all pairs of rows, of the product of their correlations in the two. So
dependence in one alone does no harm, and a warning needs both.
"""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import Response
from mscrt_core.arrays import Floats, span, unit_length
from mscrt_plugins.checks._labels import Label
from mscrt_plugins.checks._residuals import TOO_SMALL, TargetResiduals

# The chance that independent rows show the weaker of the two signs. The stronger must do so among all that is tried.
_FALSE_ALARM = 0.02
# A score whose variance is larger by this share has size 0.07.
_LARGE_EXCESS = 0.15
# The pairs of a feature and a response that weigh most in the p-value are checked.
_MOST_PAIRS = 3
# Values are cut at so many standard deviations, or two outliers that meet by chance would pass for dependence.
_REACH = 2.5
# With less than this share of a column within the groups, a slope within them is too noisy.
_VARIES = 0.2
# A smooth effect of a column is no sign that its values are codes.
_SMOOTH_DEGREE = 3
_FEWEST_ROWS, _MOST_LAGS = 20, 1_000
_MEASURED = 3
_NAME_EITHER = "Name the column of times in time= (--time), or that of people or places in clusters= (--clusters)"


@frozen
class _Finding:
    """Of several, the lowest `rank` is told: clusters, then a column of times, then the vaguer signs."""

    rank: int
    excess: float
    message: str


def undeclared_warnings(
    target: TargetResiduals,
    response: Response,
    residuals: Floats,
    labels: Sequence[Label],
    declared: Sequence[Hashable] | None = None,
) -> Iterator[str]:
    """`residuals` (n, k) are what the statistic reads of the response. `labels` hold none of the target's columns.

    Where some factors are `declared`, their part is out of both, and only further ones are sought.
    """
    if not target.names or len(residuals) < _FEWEST_ROWS or not (residuals := unit_length(residuals)).any():
        return
    features = unit_length(target.observed)
    slopes = features.T @ residuals
    best = np.unravel_index(np.argsort(-np.abs(slopes), axis=None)[:_MOST_PAIRS], slopes.shape)
    x = features[:, best[0]]
    y = residuals[:, best[1]]
    slope = slopes[best]
    # A true effect would pass the dependence of either on to the other.
    both = _winsorized(x - slope * y, y - slope * x)
    names = [target.names[j] for j in best[0]]
    tries = len(slope) * (1 + len(labels))
    findings = [
        each for label in labels if label.groups for each in _grouped(x, y, label, names, tries, declared or ())
    ]
    if declared is not None:
        yield from [each.message for each in sorted(findings, key=lambda each: -each.excess) if not each.rank][:1]
        return
    findings += [each for label in labels if label.orders for each in _serial(both, label, names, tries)]
    if all(each.rank == _MEASURED for each in findings):
        steps = np.diff(response.values.reshape(len(residuals), -1)[:, 0])
        if by_response := bool((steps >= 0).all() or (steps <= 0).all()):
            # Sorting made the response a series, and the target one as far as it follows the response.
            powers = np.vander(np.linspace(-1, 1, len(residuals)), _SMOOTH_DEGREE + 1)
            trend = span(np.column_stack([response.matrix, powers]))
            both = _winsorized(x - trend @ (trend.T @ x), y - slope * x)
        findings += list(_serial(both, None, names, tries, target_alone=by_response))
    if findings:
        yield min(findings, key=lambda each: (each.rank, -each.excess)).message


def _winsorized(target: Floats, response: Floats) -> Floats:
    reach = _REACH / np.sqrt(len(target))
    return unit_length(unit_length(np.hstack([target, response]).round(12)).clip(-reach, reach))


def _grouped(
    x: Floats, y: Floats, label: Label, names: Sequence[object], tries: int, declared: Sequence[Hashable]
) -> Iterator[_Finding]:
    """By the analysis of variance of the pairs `x` and `y` (n, pairs), beyond a smooth function of the label's numbers.

    With the F ratio of groups of mean size m, the intraclass correlation is ρ = (F - 1) / (F - 1 + m), and the
    score's variance grows by the design effect (m* - 1) ρ_x ρ_y, where m* = Σ m_g² / n.

    Each is judged less its slope on the other. That is the slope within the groups where there is one, as the
    overall slope would also take out what the groups share.
    """
    from scipy.special import fdtrc, ndtr

    _, codes, sizes = np.unique(label.values, return_inverse=True, return_counts=True)

    def sums(values: Floats) -> Floats:
        return np.column_stack([np.bincount(codes, each) for each in values.T])

    def less(one: Floats, other: Floats) -> Floats:
        own = other - (sums(other) / sizes[:, None])[codes]
        own = np.where(np.vecdot(own.T, own.T) > _VARIES, own, other)
        return one - other * np.vecdot(own.T, one.T) / np.vecdot(own.T, own.T).clip(1e-300)

    both = _winsorized(less(x, y), less(y, x))
    means = sums(np.hstack([both, _winsorized(x, y)])) / np.sqrt(sizes)[:, None]
    within = np.maximum(1 - np.square(means).sum(axis=0), 1e-12)
    rows = len(both)
    degrees = np.arange(1 + _SMOOTH_DEGREE * label.numeric)
    smooth = np.linalg.qr(np.sqrt(sizes)[:, None] * np.linspace(-1, 1, len(sizes))[:, None] ** degrees)[0]
    if (between := len(sizes) - len(degrees)) < 1 or rows == len(sizes):
        return
    means -= smooth @ (smooth.T @ means)
    ratio = np.square(means).sum(axis=0) / between / (within / (rows - len(sizes)))
    # The years of a series group its rows too, but unlike clusters, each resembles the one before.
    carried = np.vecdot(means[1:].T, means[:-1].T) / np.square(means).sum(axis=0).clip(1e-300)
    serial = label.numeric and ndtr(-carried.max() * np.sqrt(len(sizes))) < _FALSE_ALARM
    correlation = ((ratio - 1) / (ratio - 1 + rows / len(sizes))).clip(0).reshape(2, 2, -1)
    excess = (sizes @ sizes / rows - 1) * correlation.prod(axis=1).max(axis=0)
    chances = fdtrc(between, rows - len(sizes), ratio[: both.shape[1]]).reshape(2, -1)
    # A fit of the codes as numbers may leave too little of the response's effect for that, and yet enough to mislead.
    # Hausman's (1978) test sees it: the slope between the groups is steeper than that within them.
    (_, theirs, own, _), (_, noise, inside, _) = np.hsplit(means, 4), np.split(within, 4)
    outside = np.vecdot(own.T, own.T)
    error = np.sqrt(noise / (rows - len(sizes)) * outside * (1 + outside / inside)).clip(1e-300)
    steeper = ndtr(-np.vecdot(own.T, theirs.T) * np.sign(np.vecdot(x.T, y.T)) / error)
    misleads = _clear(np.array([chances[0], steeper]), tries) & (inside > _VARIES)
    for j in np.flatnonzero(misleads | (_clear(chances, tries) & (excess > _LARGE_EXCESS))).tolist():
        alike = f"{label.name!r} are alike in both the target column {names[j]!r} and the response, {TOO_SMALL}"
        if not label.coded:
            # Near values that are alike make a curve, which is the misfit's to tell.
            message = (
                f"Rows that repeat the same measurement are alike in both the target column {names[j]!r} and the "
                f"response, as one person's visits would be, {TOO_SMALL}. If some rows belong together, name the "
                "column that tells whose row each is in clusters= (--clusters)."
            )
            yield from [_Finding(_MEASURED, excess[j], message)] * (not serial)
            continue
        if serial and not declared:
            yield _Finding(2, excess[j], f"Rows that are close in {alike}. {_NAME_EITHER}.")
            continue
        remedy = _as_clusters([*declared, label.name])
        if label.position is not None:
            remedy = f"categorical=[{label.name!r}] (--categorical {label.name}) or {remedy}"
        message = f"Rows that agree on {alike}. If it labels sites, people or the like, pass {remedy}."
        yield _Finding(0, excess[j], message)


def _as_clusters(names: Sequence[Hashable]) -> str:
    # Labels that were passed as values have the argument's name.
    if any(str(name).partition("[")[0] == "clusters" for name in names[:-1]):
        return f"{names[-1]!r} beside the present labels, in a list as clusters="
    flags = " ".join(f"--clusters {each}" for each in names)
    return f"clusters={names[0] if len(names) == 1 else list(names)!r} ({flags})"


def _serial(
    both: Floats, label: Label | None, names: Sequence[object], tries: int, *, target_alone: bool = False
) -> Iterator[_Finding]:
    """By the autocorrelations in the label's order, or else in the table's.

    The score's variance grows by 2 Σ_k ρ_x(k) ρ_y(k) (Bartlett 1935).
    With `target_alone`, the response's are no sign, and the target's must be clear on their own.
    """
    from scipy.special import ndtr

    rows = len(both)
    ordered = both if label is None else both[np.argsort(label.values)]
    lags = np.arange(1, min(rows // 3, _MOST_LAGS) + 1)
    length = 2 ** (rows + min(rows, _MOST_LAGS)).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(ordered.T, length)) ** 2)[:, lags].reshape(2, len(names), -1)
    # A panel that is sorted by time shows at a long lag. The levels of all lags add up to that of one.
    chances = ndtr(-np.abs(products) * np.sqrt(rows)) * (np.pi * lags) ** 2 / 3
    chances = np.maximum(chances, chances[0] * target_alone)
    excess = np.where(_clear(chances, tries), 2 * products.prod(axis=0), 0)
    if excess[j := int(excess.sum(axis=1).argmax())].sum() > _LARGE_EXCESS:
        lag = lags[excess[j].argmax()]
        before = "the row before" if lag == 1 else f"the row {lag} places before"
        remedy = _NAME_EITHER if label is None else f"Pass time={label.name!r} (--time {label.name})"
        order = "" if label is None else f" in the order of {label.name!r}"
        yield _Finding(
            1,
            excess[j].sum(),
            f"The target column {names[j]!r} and the response both resemble {before}{order}, as in a series or in "
            f"repeated visits, {TOO_SMALL}. {remedy}.",
        )


def _clear(chances: Floats, tries: int) -> NDArray[np.bool_]:
    """Whether the target and the response, along the first axis, both show dependence."""
    return (chances.max(axis=0) < _FALSE_ALARM) & (chances.min(axis=0) < _FALSE_ALARM / tries)
