"""One target of a screen against some responses: the copies are drawn once, and every pair scores them."""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns
from mscrt_core.arrays import Ints
from mscrt_core.engine import Study, Target, finish_test
from mscrt_plugins.screening._estimate import full_estimate
from mscrt_plugins.screening._fit import KINDS, Fit, Fitter
from mscrt_plugins.screening._followed import Followed
from mscrt_plugins.screening._mixed import MixedFit, fitter_of
from mscrt_plugins.screening._models import Model, Models
from mscrt_plugins.screening._records import Drawn
from mscrt_plugins.screening._scan import scan
from mscrt_plugins.screening._survey import naming

# The scan's tail is withheld if it makes the number of copies that reach the data this unlikely. Two may
# always reach it, as the copies of a rare or skewed target have a longer tail than the target itself.
_CONTRADICTED, _TOLERATED = 0.01, 2


@frozen(eq=False)
class Unit:
    """The positions `at` of pairs that share a target, the rows of their responses, and whether they were `scanned`.

    Those that `examine` marks get their full estimate and their checks, as do those that no copy reaches.
    """

    at: Ints
    scanned: bool
    examine: Any


def unit_data(models: Models, unit: Unit) -> tuple[Study, Columns, bool]:
    """The given columns and the target in the unit's rows, and whether those are the target's own."""
    pairs = models.pairs
    number, response = pairs.numbers[unit.at[0]].tolist()
    present = pairs.target_rows(number)
    study = models.study(pairs.of_responses.pattern[response], present, scanned=unit.scanned)
    return study, pairs.target(number, study), present is not None


def draw(models: Models, unit: Unit) -> Drawn:
    """A pair whose response is constant in its rows gets p = 1, as do all pairs of a frozen target."""
    pairs = models.pairs
    numbers, responses = pairs.numbers[unit.at].T.tolist()
    with naming(pairs.targets, numbers[0]):
        study, columns, own_rows = unit_data(models, unit)
        fitter = fitter_of(study.structure, columns.values)
        if unit.scanned and not fitter.serves(study.table):
            return draw(models, evolve(unit, scanned=False))
        # The scan has a tail of its own, which spares the family's.
        options = evolve(models.options.part(numbers[0] + 1), tail=models.options.tail and not unit.scanned)
        target = Target(study, columns, options)
        found = {each: models.of(each, study if own_rows else None, scanned=unit.scanned) for each in responses}
        tested = {each: model for each, model in found.items() if model and target.mobility.any()}
        statistic = "score" if unit.scanned else None
        scorers = {each: target.prepare(model.fits, each, statistic) for each, model in tested.items()}
        rankings, effects = target.rank(scorers), _Effects(study, columns, fitter)
        rows, examined = np.tile([1.0, 1.0, np.nan, np.nan, 0], (len(responses), 1)), []
        for k, each in enumerate(responses):
            if (model := tested.get(each)) is None:
                continue
            ranking, estimate = rankings[each], scorers[each].estimate_effect(target.observed)
            pvalues = effects.with_scan(model, ranking) if unit.scanned else _of_copies(ranking, tail=options.tail)
            rows[k] = *pvalues, effects.one_step(model) if estimate is None else estimate, len(ranking.scores)
            if unit.examine[k] or not ranking.reached:
                test = finish_test(model.study, target, scorers[each], ranking, options)
                warnings = [each for each in test.result.warnings if each not in target.warnings]
                examined.append((int(unit.at[k]), effects.full(model), warnings))
    plain, randomized, tails, estimates, copies = rows.T.tolist()
    return Drawn(
        plain,
        randomized,
        tails,
        estimates,
        kinds=pairs.of_responses.kinds[responses].tolist(),
        family=target.family,
        statistics=list(dict.fromkeys(scorer.statistic.name for scorer in scorers.values())),
        validity=target.validity,
        assumption=target.assumption,
        warnings=target.warnings,
        pairs=unit.at.tolist(),
        rows=[study.labelled] * len(responses),
        copies=list(map(int, copies)),
        examined=examined,
        scanned=unit.scanned,
        tail=models.options.tail,
    )


def _of_copies(ranking: Any, *, tail: bool) -> tuple[float, float, float]:
    return ranking.pvalue, ranking.randomized_pvalue, ranking.tail_pvalue if tail else np.nan


class _Effects:
    """The fits of one target: of each response on it, and on the terms that it follows."""

    def __init__(self, study: Study, columns: Columns, fitter: Fitter) -> None:
        self._given = study.table
        self._fitter = fitter
        self._total = columns.values.sum(axis=1)
        series = study.structure is not None and study.structure.time is not None
        self._estimable = not series and all(column.width == 1 for column in columns) and Fitter().serves(study.table)
        self._own: dict[bool, Followed] = {}

    def with_scan(self, model: Model, ranking: Any) -> tuple[float, float, float]:
        """The larger of the scan's p-value and the rank, which is valid if the model of either side holds.

        Beyond the copies' reach the scan's is the tail, unless they contradict it.
        """
        from scipy.special import bdtrc

        fitter, copies = self._fitter, len(ranking.scores)
        chance = float(scan(self._fit(model, fitter), fitter.rows(self._total)[None])[0, 0])
        borne_out = ranking.reached <= _TOLERATED or bdtrc(ranking.reached - 1, copies, chance) > _CONTRADICTED
        tail = chance if borne_out and chance < 1 / (copies + 1) and not ranking.stopped_early else np.nan
        return max(ranking.pvalue, chance), max(ranking.randomized_pvalue, chance), tail

    def one_step(self, model: Model) -> float:
        """Of the sum of the columns."""
        if not self._estimable or model.study.response_kind not in KINDS:
            return np.nan
        return model.fit(self._of_rows).effect(self._total)

    def full(self, model: Model) -> list[float]:
        if not self._estimable or model.study.response_kind not in KINDS:
            return [np.nan] * 3
        fit = self._fit(model, self._of_rows)
        if isinstance(fit, MixedFit):
            return fit.interval(self._total)
        return full_estimate(fit, self._total, self._fitter.clusters)

    @property
    def _of_rows(self) -> Fitter:
        return Fitter() if self._fitter.between else self._fitter

    def _fit(self, model: Model, fitter: Fitter) -> Fit:
        """With this target's own terms. Its spread is left to the copies, whose statistic is studentized."""
        if fitter.between not in self._own:
            given, values = fitter.given(self._given), fitter.rows(self._total)
            self._own[fitter.between] = Followed.by(given, values[None], spread=False)
        own, shared = self._own[fitter.between], model.followed
        if not shared or fitter != fitter_of(model.study.structure):
            return model.fit(fitter, own)
        if own:
            return model.fit(fitter, Followed(np.hstack([shared.terms, own.terms]), shared.spread))
        return model.scanned() or model.fit(fitter)
