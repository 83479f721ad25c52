"""One target of a screen against some responses: the copies are drawn once, and every pair scores them."""

from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, one_hot
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Options, Study, Target, finish_test, is_auto, regrouped, repaired
from mscrt_core.hookspecs import FitRequest
from mscrt_plugins._fitting.adjusting import response_fit
from mscrt_plugins._fitting.adoption import effects_of
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.confounding import SHARED, fit_target, with_target_terms
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.search import level_beside_another_fit
from mscrt_plugins.screening._copies import ScreenTarget
from mscrt_plugins.screening._mixed import modeller_of
from mscrt_plugins.screening._models import Model, Models
from mscrt_plugins.screening._null import KINDS, Modeller
from mscrt_plugins.screening._records import Drawn
from mscrt_plugins.screening._scan import scan
from mscrt_plugins.screening._survey import naming

# The scan's tail is withheld if it makes the number of copies that reach the data this unlikely. Two may
# always reach it, as the copies of a rare or skewed target have a longer tail than the target itself.
_CONTRADICTED = 0.01
_TOLERATED = 2
_INTERVAL_LEVEL = 0.05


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
    columns = pairs.target(number, study)
    count = len(study.table)
    joined = _joined(study, columns)
    if (own := regrouped(joined, joined.targets[0], models.options)) is joined:
        return study, columns, present is not None
    study = evolve(own, table=own.table.take(np.arange(count)), targets=study.targets)
    return study, pairs.target(number, study), True


def _joined(study: Study, target: Columns) -> Study:
    """The study of the given columns, with the `target` as its last."""
    positions = len(study.table) + np.arange(len(target))
    columns = [evolve(column, position=j) for j, column in zip(positions.tolist(), target, strict=True)]
    table = Columns(np.hstack([study.table.values, target.values]), [*study.table, *columns])
    return evolve(study, table=table, targets=(positions,))


def draw(models: Models, unit: Unit) -> Drawn:
    """A pair whose response is constant in its rows gets p = 1, as do all pairs of a frozen target."""
    pairs = models.pairs
    numbers, responses = pairs.numbers[unit.at].T.tolist()
    with naming(pairs.targets, numbers[0]):
        study, columns, own_rows = unit_data(models, unit)
        modeller = modeller_of(study.structure, columns.values)
        # The scan compared the rows as they were declared.
        otherwise = study.notes != pairs.study.notes
        if unit.scanned and (otherwise or not modeller.serves(study.table)):
            return draw(models, evolve(unit, scanned=False))
        # The scan has a tail of its own, which spares the family's.
        options = evolve(models.options.part(numbers[0] + 1), tail=models.options.tail and not unit.scanned)
        target = ScreenTarget(study, columns, options)
        found = {each: models.of(each, study if own_rows else None, scanned=unit.scanned) for each in responses}
        tested = {each: model for each, model in found.items() if model and target.mobility.any()}
        statistic = "score" if unit.scanned else None
        scorers = {each: target.prepare(model.fits, each, statistic) for each, model in tested.items()}
        rankings = target.rank(scorers)
        effects = _Effects(target, modeller, options)
        rows = np.tile([1.0, 1.0, np.nan, np.nan, 0], (len(responses), 1))
        examined = []
        repairs = list[tuple[int, list[str]]]()
        for k, each in enumerate(responses):
            if (model := tested.get(each)) is None:
                continue
            ranking = rankings[each]
            copies = target
            scorer = scorers[each]
            if not unit.scanned and ranking.pvalue <= options.level and effects.confounded(model):
                # Copies that serve every response hold the terms of none.
                copies = ScreenTarget(study, columns, options, model.fits)
                ranking = copies.rank({each: (scorer := copies.prepare(model.fits, each))})[each]
            pvalues = effects.with_scan(model, ranking) if unit.scanned else _of_copies(ranking, tail=options.tail)
            rows[k] = *pvalues, effects.one_step(model), len(ranking.scores)
            if unit.examine[k] or not ranking.reached:
                test = finish_test(model.study, copies, scorer, ranking, options, check_below=options.level)
                joined = _joined(model.study, columns)
                test = repaired(evolve(test, study=joined), joined.targets[0], options)
                full = effects.full(test.study)
                if (result := test.result).repairs:
                    tail = np.maximum(rows[k, 2], result.tail_pvalue) if result.extrapolated else np.nan
                    rows[k, :3] = *np.maximum(rows[k, :2], [result.pvalue, result.randomized_pvalue]), tail
                    rows[k, 3] = full[0]
                    repairs.append((int(unit.at[k]), list(result.repairs)))
                effects.approximate |= not result.exact and copies.validity != "approximate"
                warnings = [each for each in result.warnings if each not in target.warnings]
                examined.append((int(unit.at[k]), full, warnings))
    plain, randomized, tails, estimates, copies = rows.T.tolist()
    return Drawn(
        plain,
        randomized,
        tails,
        estimates,
        kinds=pairs.of_responses.kinds[responses].tolist(),
        family=target.family,
        statistics=list(dict.fromkeys(scorer.statistic.name for scorer in scorers.values())),
        validity="approximate" if effects.approximate else target.validity,
        assumption=target.assumption,
        warnings=[*target.warnings, *study.notes[len(pairs.study.notes) :]],
        pairs=unit.at.tolist(),
        rows=[study.labelled] * len(responses),
        copies=list(map(int, copies)),
        examined=examined,
        repairs=repairs,
        scanned=unit.scanned,
        tail=models.options.tail,
    )


def _of_copies(ranking: Any, *, tail: bool) -> tuple[float, float, float]:
    return ranking.pvalue, ranking.randomized_pvalue, ranking.tail_pvalue if tail else np.nan


def interval(study: Study, given: Columns, target: Floats, learner: Any) -> list[float]:
    """As `explain` has them: the slope or log ratio for one unit of the `target` (n, 1), and its 95% interval."""
    assert study.response is not None
    rows = Rows.of(study.structure, target, study.response, study.weights)
    (effect,) = effects_of(Adjustment.of(target, given, study.response, rows, learner=learner))
    ends = effect.interval(_INTERVAL_LEVEL)
    return list(ends) if np.isfinite(ends).any() else [np.nan] * 3


class _Effects:
    """What follows for one target from the fits of the responses, once those have the terms that it follows."""

    def __init__(self, target: Target, modeller: Modeller, options: Options) -> None:
        self._covariates = covariates = target.covariates
        self._modeller = modeller
        self._options = options
        self._total = covariates.target.sum(axis=1, keepdims=True)
        layout = covariates.layout
        series = layout.structure is not None and layout.structure.time is not None
        self._stepped = not series and layout.weights is None
        numbers = all(column.width == 1 for column in layout.target)
        self._estimable = numbers and Modeller().serves(covariates.given)
        self._adjusts = is_auto(options.family) and target.validity != "model-free"
        self._own: Fit | None = None
        self._last: tuple[Model, Fit] | None = None
        self.approximate = False

    def confounded(self, model: Model) -> bool:
        return self._adjusts and self._fit(model).doubt == SHARED

    def with_scan(self, model: Model, ranking: Any) -> tuple[float, float, float]:
        """The larger of the scan's p-value and the rank, which is valid if the model of either side holds.

        Beyond the copies' reach the scan's is the tail, unless they contradict it.
        """
        from scipy.special import bdtrc

        modeller = self._modeller
        copies = len(ranking.scores)
        found = self._fit(model)
        null = model.null_model(modeller, found.dense(self._total)) if found.doubt else model.scanned(modeller)
        assert null is not None
        chance = float(scan(null, modeller.rows(self._total.T))[0, 0])
        borne_out = ranking.reached <= _TOLERATED or bdtrc(ranking.reached - 1, copies, chance) > _CONTRADICTED
        tail = chance if borne_out and chance < 1 / (copies + 1) and not ranking.stopped_early else np.nan
        return max(ranking.pvalue, chance), max(ranking.randomized_pvalue, chance), tail

    def one_step(self, model: Model) -> float:
        """Of the sum of the columns."""
        if not (self._estimable and self._stepped) or model.study.response_kind not in KINDS:
            return np.nan
        null = model.scanned(Modeller() if self._modeller.between else self._modeller)
        return null.effect(self._total[:, 0]) if null else np.nan

    def full(self, study: Study) -> list[float]:
        """In a `study` that holds the target too."""
        if not self._estimable or study.response_kind not in KINDS:
            return [np.nan] * 3
        table = study.labelled_table
        own = study.targets[0]
        given = table.take(np.setdiff1d(np.arange(len(table)), own))
        return interval(study, given, table.take(own).values.sum(axis=1, keepdims=True), self._options.learner)

    def _fit(self, model: Model) -> Fit:
        """That of the statistic, with_target_terms by the target's."""
        if self._last is None or self._last[0] is not model:
            layout = self._covariates.layout
            given = self._covariates.given
            target = self._covariates.target
            assert model.study.response is not None
            shared = partial(model.fits.fit, given=given)
            found = response_fit(FitRequest(layout, given, model.study.response, target, shared, self._options.learner))
            if not found.searched and len(given):
                features = one_hot(target, layout.target)
                level = level_beside_another_fit(layout.rows)
                self._own = self._own or fit_target(features, found.dictionary, found.rows, level)
                found = with_target_terms(found, self._own, features, always=True)
            self._last = model, found
            self.approximate |= self._adjusts and bool(found.doubt)
        return self._last[1]
