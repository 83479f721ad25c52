"""One target of a screen against its responses: the copies are drawn once, and every pair scores them."""

from collections.abc import Mapping
from typing import get_args

import numpy as np
from attrs import field, frozen, validators

from mscrt_core import InputError
from mscrt_core.display import Validity
from mscrt_core.engine import SharedFits, Target


@frozen
class TargetTests:
    """One target against some responses. The first five lists have an item for each; a tail may be NaN.

    Resume files hold these fields.
    """

    pvalues: list[float]
    randomized: list[float]
    tails: list[float]
    estimates: list[float]
    kinds: list[str]
    family: str
    statistics: list[str]
    validity: Validity = field(validator=validators.in_(get_args(Validity)))
    assumption: str
    warnings: list[str]

    def __attrs_post_init__(self) -> None:
        numbers = np.array([self.pvalues, self.randomized, self.tails, self.estimates], dtype=float)
        if numbers.shape != (4, len(self.kinds)) or not ((numbers[:2] > 0) & (numbers[:2] <= 1)).all():
            raise ValueError("Each response needs its two p-values, a tail and an estimate.")


def run_target(target: Target, responses: Mapping[int, SharedFits | None], *, default: bool) -> TargetTests:
    """A response of None is constant. Its pair gets p = 1, as do all pairs of a frozen target.

    `default` says whether the statistic is that of `auto`.
    """
    tested = {number: fits for number, fits in responses.items() if fits and target.mobility.any()}
    scorers = {number: target.prepare(fits, number) for number, fits in tested.items()}
    rows = dict.fromkeys(responses, (1.0, 1.0, np.nan, np.nan))
    for number, ranking in target.rank(scorers).items():
        estimate = scorers[number].estimate_effect(target.observed)
        if estimate is None and not default:
            estimate = _default_estimate(target, tested[number], number)
        estimate = np.nan if estimate is None else estimate
        rows[number] = ranking.pvalue, ranking.randomized_pvalue, ranking.tail_pvalue, estimate
    plain, randomized, tails, estimates = np.array(list(rows.values())).T.tolist()
    return TargetTests(
        plain,
        randomized,
        tails,
        estimates,
        kinds=[fits.response.kind if fits and fits.response else "constant" for fits in responses.values()],
        family=target.family,
        statistics=list(dict.fromkeys(scorer.statistic.name for scorer in scorers.values())),
        validity=target.validity,
        assumption=target.assumption,
        warnings=target.warnings,
    )


def _default_estimate(target: Target, fits: SharedFits, number: int) -> float | None:
    """For a statistic that has no estimate of its own."""
    try:
        scorer = target.prepare(fits, number, "auto")
    except InputError:
        return None
    return scorer.estimate_effect(target.observed)
