"""Running a test again under a check's repair. The larger of two p-values is valid if either is."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from mscrt_core._contract.errors import InputError
from mscrt_core._data.repairing import with_repair
from mscrt_core._data.study import Study
from mscrt_core._engine.checking import FinishedTest
from mscrt_core._engine.imputing import impute
from mscrt_core._engine.options import Options
from mscrt_core._results.result import Result

# One repair may bring the next to light, as a panel's units do its times, and those the regions above them.
_MOST_REPAIRS = 4
_RANKING = ("pvalue", "statistic", "null_distribution", "reached", "stopped_early")


def run_repairs(test: FinishedTest, options: Options, run: Callable[[Study, Options], FinishedTest]) -> FinishedTest:
    """The last test that `run` makes, with the largest p-value of all."""
    results = [test.result]
    messages = list[str]()
    while (repair := test._repair) and len(messages) < _MOST_REPAIRS and repair.message not in messages:
        options = evolve(options, statistic=repair.statistic or options.statistic)
        try:
            study = with_repair(test.study, repair)
            if repair.clusters or repair.time:
                study = evolve(impute(study, options), notes=study.notes, warnings=study.warnings)
            test = run(study, options)
        except InputError as error:
            failure = f"{repair.found}, but the test cannot run {repair.done}: {error} {repair.overrule}".strip()
            if not options._part:
                raise InputError(failure) from error
            # One of many tests must not end the run, and has no evidence to give.
            results.append(_without_evidence(test.result))
            messages.append(f"{failure} The p-value was set to 1.")
            break
        results.append(test.result)
        messages.append(repair.message)
    if not messages:
        return test
    # A fit that has passed through repeated rows leaves all scores tied, which is no answer.
    results = [each for each in results[:-1] if np.ptp(each.null_distribution)] + results[-1:]
    safest = max(results[::-1], key=lambda each: (each.pvalue, each.tail_pvalue))
    result = evolve(
        test.result,
        **{name: getattr(safest, name) for name in _RANKING},
        stated_tail=safest._stated_tail,
        randomized_pvalue=max(each.randomized_pvalue for each in results),
        repairs=tuple(messages),
        exact=False,
        validity="approximate",
    )
    return evolve(test, result=result, repair=None)


def _without_evidence(result: Result) -> Result:
    ties = np.full(result.copies, result.statistic)
    return evolve(result, pvalue=1.0, randomized_pvalue=1.0, null_distribution=ties, reached=result.copies)
