"""How much better the target lets one tell who has the event, on rows that the prediction has not seen.

The response is fitted on the given terms, with and without the target's, in all folds but one. Pairs are formed within
that fold. The AUC is the share of the pairs of an event and a non-event in which the event has the higher risk, and
Harrell's concordance is that of the pairs whose order of failing is known. The interval is that of DeLong, DeLong and
Clarke-Pearson (1988), from each row's part in the difference of the two shares. That takes the coefficients for
known, and vanishes where the target has no effect. What is left then is the noise that k more terms fit: a χ²(k) whose
mean is half of their optimism, the rise that the rows which were fitted show beyond the others. Its variance is added.
"""

import numpy as np

from mscrt_core import Columns, Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.rows import outermost
from mscrt_plugins._fitting.search import CLEAR, search
from mscrt_plugins._fitting.wald import error_of_sum
from mscrt_plugins._fitting.working import held_out_links
from mscrt_plugins.effects._explanation import Discrimination

_FOLDS = 5
# Each fold needs a few events, and as many rows without one.
_FEWEST_EVENTS = 3 * _FOLDS


def discrimination(fit: Fit, target: Columns, level: float) -> Discrimination | None:
    """None unless the response of the `fit` is binary or a survival time, with events enough in independent sets."""
    from scipy.special import stdtrit

    response = fit.column
    rows = fit.rows
    if response.kind not in ("binary", "survival") or (rows.structure is not None and rows.structure.kinship):
        return None
    events = response.values if response.event is None else response.event
    units = rows.groupings[0] if rows.groupings else np.arange(len(events))
    others = len(events) - events.sum() if response.event is None else len(events)
    if min(len(np.unique(units[events > 0])), others) < _FEWEST_EVENTS:
        return None
    folds = _folds(units, events)
    own = Dictionary.of(target)
    given = np.hstack([fit.dictionary.linear, fit.nonlinear])
    curves = search(own, fit.squares.adding(own.linear), CLEAR, index=False).terms
    added = np.hstack([own.linear, curves])
    weights = rows.counts * np.ones(len(events))
    shares = []
    parts = []
    optimism = []
    for terms in (given, np.hstack([given, added])):
        links = held_out_links(response, terms, folds, rows.weights)
        (concordant, pairs), (apparent, _) = (_pairs(response, each, folds, weights) for each in links)
        shares.append(float(concordant.sum() / pairs.sum()))
        optimism.append(apparent.sum() / pairs.sum() - shares[-1])
        # Each pair has been counted in both of its rows.
        parts.append(2 * (concordant - shares[-1] * pairs) / pairs.sum())
    error, freedom = error_of_sum(parts[1] - parts[0], outermost(rows.groupings))
    error = np.hypot(error, (optimism[1] - optimism[0]) / np.sqrt(2 * max(added.shape[1], 1)))
    rise = shares[1] - shares[0]
    margin = float(stdtrit(freedom, 1 - level / 2) * error)
    measure = "AUC" if response.event is None else "concordance"
    return Discrimination(measure, shares[0], shares[1], rise, rise - margin, rise + margin)


def _folds(units: Ints, events: Floats) -> Ints:
    """(n,): the units are dealt out in the order of their events. Any fixed order will do among those that tie."""
    totals = np.bincount(units, events)
    order = np.lexsort((np.random.default_rng(0).random(len(totals)), totals))
    return np.argsort(order)[units] % _FOLDS


def _pairs(response: Response, risks: Floats, folds: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """The weights (n,) of each row's concordant pairs, with a tie in the risk as half, and of all its pairs."""
    from mscrt_plugins.effects._kernels import count_pairs

    times, events = (
        (1 - response.values, response.values) if response.event is None else (response.values, response.event)
    )
    concordant, pairs = np.zeros((2, len(risks)))
    for fold in np.unique(folds):
        at = np.flatnonzero(folds == fold)
        # A row that is censored at the time of an event has outlived it.
        exits = 2 * np.searchsorted(distinct := np.unique(times[at]), times[at]) + (events[at] == 0)
        entries = (
            np.zeros_like(exits)
            if response.start is None
            else 2 * np.searchsorted(distinct, response.start[at], "right")
        )
        ranks = np.unique(risks[at].round(9), return_inverse=True)[1]
        concordant[at], pairs[at] = count_pairs(entries, exits, events[at] > 0, ranks, weights[at])
    return concordant, pairs
