"""One test from start to end."""

from attrs import evolve

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.findings import Doubt, Repair
from mscrt_core._data.dependence import scope
from mscrt_core._data.study import Study, sort_remarks
from mscrt_core._engine.checking import FinishedTest, regrouped, run_checks
from mscrt_core._engine.imputing import imputer
from mscrt_core._engine.mobility import inconclusive
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import Workers
from mscrt_core._engine.pvalues import Ranking
from mscrt_core._engine.repairing import run_repairs
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.target import Target
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.choice import is_auto
from mscrt_core._results.outcome import assumption_of, response_facts
from mscrt_core._results.result import Result


def run_test(
    study: Study, columns: Ints, options: Options, *, fits: SharedFits | None = None, check_below: float = 1.0
) -> FinishedTest:
    """Test some columns of a study, run the checks, and make the repairs that they ask for.

    With `gaps`, the rows that have the target are tested in each completed table, and the p-values are pooled. The
    rest of what is returned, such as the test's `target`, is that of the first table.

    Args:
        study: the data.
        columns: positions in `study.table`, such as `study.targets[0]`.
        options: for one of many tests, `options.part(number)`.
        fits: those that the tests of this study share, if there are several.
        check_below: a wrong model misleads by making p too small, so the test is `suspect` where p is at most this.

    Returns:
        The test, whose `result` lacks the study's own warnings and notes.

    Examples:
        >>> from mscrt_core.engine import Options, load, run_test
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> options = Options.of({"statistic": "lm-ssr", "copies": 99, "rng": 0})
        >>> study = load(data.X, data.y, {"target": data.target}, options)
        >>> run_test(study, study.targets[0], options).result.pvalue
        0.01
    """
    with Workers(options) as workers, workers.waiting("fitting and checking"):
        test = _one_test(study, columns, options, fits, check_below)
        return repaired(test, columns, options)


def repaired(test: FinishedTest, columns: Ints, options: Options) -> FinishedTest:
    """Run a test again if a check has asked for that, as `run_test` does. It is for one from `finish_test`.

    Args:
        test: whose `study` holds the target.
        columns: the target's positions there.
        options: those of the test.

    Returns:
        The same test, or the last one, with the largest p-value of all and with `repairs` in its result.

    Examples:
        >>> from mscrt_core.engine import Options, load, repaired, run_test
        >>> options = Options.of({"copies": 9, "rng": 0})
        >>> study = load([[1.0], [2.0], [4.0]], [1.0, 3.0, 2.5], {"target": 0}, options)
        >>> repaired(run_test(study, study.targets[0], options), study.targets[0], options).result.repairs
        ()
    """
    return run_repairs(test, options, lambda study, options: _one_test(study, columns, options, None, 1.0))


def _one_test(study: Study, columns: Ints, options: Options, fits: SharedFits | None, below: float) -> FinishedTest:
    if study.gaps:
        return imputer(options).test(study, columns, options, fits, below)
    own = regrouped(study, columns, options)
    fits = fits if fits and own is study else SharedFits.of(own, options)
    target = Target(own, columns, options, fits)
    scorer = target.prepare(fits)
    ranking = target.rank({0: scorer})[0]
    test = finish_test(evolve(own, notes=study.notes), target, scorer, ranking, options, check_below=below)
    return evolve(test, result=evolve(test.result, notes=(*own.notes[len(study.notes) :], *test.result.notes)))


def finish_test(
    study: Study, target: Target, scorer: CheckedScorer, ranking: Ranking, options: Options, *, check_below: float = 1.0
) -> FinishedTest:
    """Run the checks on a test whose steps were taken one by one.

    Args:
        study: the data, with the response that was tested.
        target: the tested columns.
        scorer: from `target.prepare`.
        ranking: from `target.rank`.
        options: those of the target.
        check_below: as in `run_test`.

    Returns:
        The test, in which a repair that a check asks for is still a warning. `repaired` makes it.

    Examples:
        >>> from mscrt_core.engine import Options, SharedFits, Target, finish_test, load
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> options = Options.of({"statistic": "lm-ssr", "copies": 99, "rng": 0})
        >>> study = load(data.X, data.y, {"target": data.target}, options)
        >>> target = Target(study, study.targets[0], options)
        >>> scorer = target.prepare(SharedFits.of(study, options))
        >>> finish_test(study, target, scorer, target.rank({0: scorer})[0], options).result.pvalue
        0.01
    """
    result = _result(study, target, scorer.statistic.name, ranking, options.seed)
    chain = target._chain
    # A goodness-of-fit test is itself the check of the model.
    suspect = ranking.randomized_pvalue <= check_below and study.response is not None and bool(chain.updates)
    diagnosis = (suspect and Members(chain.family).call("diagnose", target.covariates, chain.updates)) or ()
    test = FinishedTest(result, study, target, options.registry, suspect, diagnosis, scorer)
    found = [*diagnosis, *run_checks("check_test", test, options)]
    repair = next((each for each in found if isinstance(each, Repair) and _may_make(each, options)), None)
    messages = [each.warning if isinstance(each, Repair) else each for each in found]
    if any(isinstance(each, Doubt) for each in messages):
        result = evolve(result, exact=False, validity="approximate")
    warnings, notes = sort_remarks(messages)
    result = evolve(result, warnings=(*result.warnings, *warnings), notes=(*result.notes, *notes))
    return evolve(test, result=result, repair=repair)


def _may_make(repair: Repair, options: Options) -> bool:
    """What the user has named runs as named."""
    return is_auto(options.family) and (repair.statistic is None or is_auto(options.statistic))


def _result(study: Study, target: Target, statistic: str, ranking: Ranking, seed: int) -> Result:
    layout = target.covariates.layout
    return Result(
        pvalue=ranking.pvalue,
        randomized_pvalue=ranking.randomized_pvalue,
        statistic=ranking.score,
        null_distribution=ranking.scores,
        reached=ranking.reached,
        stopped_early=ranking.stopped_early,
        stated_tail=ranking.stated_tail,
        exact=target.validity != "approximate",
        validity=target.validity,
        mobility=float(target.mobility.mean()),
        warnings=(*target.warnings, *inconclusive(target.mobility, ranking.pvalue)),
        notes=tuple(target.notes),
        response=study.response_names,
        response_kind=study.response_kind,
        target=tuple(column.name for column in layout.target),
        given=tuple(column.name for column in layout.given),
        family=target.family,
        statistic_name=statistic,
        assumption=assumption_of(study.response, study.rows_assumed, target.assumption),
        rows=study.labelled,
        unlabeled_rows=study.table.rows - study.labelled,
        dropped_rows=study.dropped_rows,
        sweeps=target._chain.sweeps,
        seed=seed,
        structure=study.structure.kind if study.structure else None,
        scope=scope(study, target.covariates.target),
        **response_facts(study.response, study.response_names),
    )
