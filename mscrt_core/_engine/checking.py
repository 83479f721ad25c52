"""Showing the data and each finished test to the checks, which add warnings and notes, or ask for a repair."""

from collections.abc import Iterable
from typing import Any, Literal, Protocol

from attrs import evolve, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.findings import Refusal, Repair
from mscrt_core._data.study import Study
from mscrt_core._engine.options import Options
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._engine.target import Target
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.choice import is_auto, resolve
from mscrt_core._registry.registry import Registry
from mscrt_core._results.result import Result


@frozen(eq=False)
class FinishedTest:
    """A test whose p-value is settled.

    Attributes:
        result: with the warnings and notes of this target alone, and not those of the study.
        study: the data. After a repair, it is that of the last test, like the `target`.
        target: the tested columns, with their `covariates` and `spare` copies. It can draw more.
        registry: the one in use, whose `advice` says what remedies are installed.
        suspect: whether the p-value is small enough for a wrong model to mislead. Skip costly checks where it is not.
        diagnosis: what the family's own check of its model found, if the test is `suspect`.
    """

    result: Result
    study: Study
    target: Target
    registry: Registry
    suspect: bool
    diagnosis: tuple[str, ...]
    _scorer: CheckedScorer
    _repair: Repair | None = None

    @property
    def report(self) -> Result:
        """The result as `crt` gives it, with the study's warnings and notes first."""
        study = self.study
        result = self.result
        return evolve(result, warnings=(*study.warnings, *result.warnings), notes=(*study.notes, *result.notes))

    @property
    def residuals(self) -> Floats | None:
        """Those (n, k) through which the statistic read the response, if it says that it adjusts for the given."""
        return self._scorer.leftover


class Check(Protocol):
    """Looks for what makes a p-value untrustworthy. It needs only one of the methods.

    Each message is a warning that names its remedy, a `Doubt`, a `Refusal` or a `Note`. `check_test` may also return
    a `Repair`, of which the first is made.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> class FewRows:
        ...     def check_test(self, test):
        ...         return ["There are under 100 rows."] if test.result.rows < 100 else []
        ...     @mscrt.hookimpl
        ...     def mscrt_register_checks(self, register):
        ...         register("few-rows", FewRows)
        >>> registry = mscrt.Registry()
        >>> registry.register(FewRows())
        >>> data = simulate("linear-low", rng=0)
        >>> mscrt.crt(data.X, data.y, "x1", statistic="lm-ssr", copies=19, rng=0, registry=registry).warnings[-1]
        'There are under 100 rows.'
    """

    def check_study(self, study: Study) -> Iterable[str]:
        """Look at the table, once, before any test."""

    def regroup(self, study: Study, columns: Ints) -> Study | None:
        """Before `auto` tests the target at `columns`: the study with another `structure` and a note, or None."""

    def check_test(self, test: FinishedTest) -> Iterable[str | Repair]:
        """Look at one test, perhaps on several threads at once."""


def run_checks(member: Literal["check_study", "check_test"], shown: object, options: Options) -> list[Any]:
    """A check that fails costs no result, and becomes a warning itself."""
    found = list[Any]()
    for entry in options.registry._usable("check"):
        try:
            found += Members(resolve("check", entry.name, options.registry)).call(member, shown) or ()
        except InputError as error:
            found.append(f"{str(error).rstrip('.')}. What that check looks for has gone unchecked.")
    if is_auto(options.family) and (refusals := [each for each in found if isinstance(each, Refusal)]):
        raise InputError(" ".join(refusals))
    return found


def regrouped(study: Study, columns: Ints, options: Options) -> Study:
    """Let the checks change how the rows are compared for one target, as `run_test` does.

    Args:
        study: the data.
        columns: the target's positions in `study.table`.
        options: a family that they name runs on the rows as they were declared.

    Returns:
        The very same study, or one with another `structure` and a note that says why.

    Examples:
        >>> from mscrt_core.engine import Options, load, regrouped
        >>> options = Options.of({})
        >>> study = load([[1.0], [2.0], [4.0]], [1.0, 3.0, 2.5], {"target": 0}, options)
        >>> regrouped(study, study.targets[0], options) is study
        True
    """
    for entry in options.registry._usable("check") if is_auto(options.family) else ():
        check = Members(resolve("check", entry.name, options.registry))
        found = check.call("regroup", study, columns) or study
        check.require(isinstance(found, Study), "regroup returned", found, "a Study, or None")
        study = found
    return study
