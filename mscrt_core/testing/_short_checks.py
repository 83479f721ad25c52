"""Whether the summaries that a family draws are those of its whole copies."""

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.summaries import Summaries
from mscrt_core._engine.chain import Chain, start_chain
from mscrt_core._engine.short import projection_tail
from mscrt_core.testing._scenarios import Case, scenarios, visit
from mscrt_core.testing._subject import FALSE_ALARM, ROUNDING, Subject

# So many copies tell a spread that is a third too wide or too narrow.
_COPIES = 2000
# The share of the copies at which a stated tail is tried, and the factor by which it may fall short there.
_TAIL = 0.02
_LENIENCE = 1.5
_ALARM = FALSE_ALARM / 8


def summaries_have_the_same_law(subject: Subject) -> None:
    from scipy.stats import ks_2samp

    def look(case: Case) -> None:
        if not (chain := start_chain(subject.chosen, case.covariates, 1, case.rng)).short:
            return
        directions = _directions(case)
        whole = Summaries.of(chain.draw(_COPIES, case.rng), directions)
        ours = _features(whole)
        theirs = _features(chain.summarize(_COPIES, case.rng)(directions))
        # Rounding must not split a value that many copies share.
        unit = ROUNDING * np.pi * max(np.abs(ours).max(), 1)
        least = ks_2samp(np.round(ours / unit), np.round(theirs / unit), method="asymp").pvalue.min()
        subject.require(
            least * ours.shape[1] * len(every) > _ALARM,
            "has a draw_summaries whose projections or products have another law than those of its redraw. Centre "
            "each column, and keep how the directions and the columns vary together.",
        )
        _check_tail(subject, chain, directions[:, 0], whole.projections[:, 0, 0], len(every))

    visit(subject, look, every := [each for each in scenarios(subject) if each.modelled])


def _directions(case: Case) -> Floats:
    """Noise, a direction that overlaps it and has no mean of 0, the target itself, and a given column."""
    noise = case.rng.standard_normal((case.table.rows, 2))
    known = np.hstack([case.covariates.target[:, :1], case.covariates.given.matrix[:, :1]])
    return np.column_stack([noise[:, 0], 1 + noise.sum(axis=1), known])


def _features(short: Summaries) -> Floats:
    projections = short.projections.reshape(len(short.products), -1)
    first, second = np.triu_indices(projections.shape[1], 1)
    together = projections[:, first] + projections[:, second]
    return np.hstack([projections, together, short.products.reshape(len(projections), -1)])


def _check_tail(subject: Subject, chain: Chain, direction: Floats, projections: Floats, searches: int) -> None:
    from scipy.special import bdtrc

    if chain.hub.shape[1] > 1 or np.ptp(projections) <= ROUNDING:
        return
    reached = round(_TAIL * len(projections))
    chance = projection_tail(chain, direction, np.sort(projections)[-reached])
    subject.require(
        chance is None or bdtrc(reached - 1, len(projections), min(_LENIENCE * chance, 1)) * searches > _ALARM,
        f"has a projection_tail that gives {chance or 0:.2g} where {_TAIL:.0%} of its copies reach the value. Return "
        "the upper tail of the centred column's product with the direction.",
    )


CHECKS = (summaries_have_the_same_law,)
