"""One generator of checks, behind both the `check_...` functions and the pytest parametrizer.

The checks are seeded. Together, the statistical ones fail a correct entry with a chance of at most 1 in 1,000.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from mscrt_core._contract.errors import PluginError
from mscrt_core._engine.parallel import single_threaded_blas
from mscrt_core._registry.choice import FamilyLike, StatisticLike, resolve
from mscrt_core._registry.registry import Registry
from mscrt_core.hookspecs import Procedure
from mscrt_core.testing import _family_checks, _law_checks, _procedure_checks, _short_checks, _statistic_checks
from mscrt_core.testing._subject import Subject

_CHECKS: dict[str, Sequence[Callable[[Subject], None]]] = {
    "family": (*_family_checks.CHECKS, *_law_checks.CHECKS, *_short_checks.CHECKS),
    "statistic": _statistic_checks.CHECKS,
    "procedure": _procedure_checks.CHECKS,
}


def check_family(family: FamilyLike, *, registry: Registry | None = None) -> None:
    """Check a family on the tables of its own `simulate(rows, rng)`.

    The first two columns must follow the family's model, given the others. The checks vary the target, the rows,
    and graph or none, and skip what the family refuses. Each of the `structures` that it claims is checked on the
    tables of its `simulate_dependent(structure, rng)`.

    Args:
        family: a registered name, or an object.
        registry: where to look names up. Default: the installed plugins.

    Raises:
        AssertionError: at the first check that fails, with what to mend.

    Examples:
        >>> from mscrt_core.testing import check_family
        >>> check_family("mvn")
    """
    for _, check in _checks("family", family, registry):
        check()


def check_statistic(statistic: StatisticLike, *, registry: Registry | None = None) -> None:
    """Check a statistic on each kind of response and column that it takes.

    Args:
        statistic: a registered name, or an object.
        registry: where to look names up. Default: the installed plugins.

    Raises:
        AssertionError: at the first check that fails, with what to mend.

    Examples:
        >>> from mscrt_core.testing import check_statistic
        >>> check_statistic("maxcor")
    """
    for _, check in _checks("statistic", statistic, registry):
        check()


def check_procedure(procedure: str | Procedure, *, registry: Registry | None = None) -> None:
    """Check a procedure's mask, threshold and error rate.

    Args:
        procedure: a registered name, or an object.
        registry: where to look names up. Default: the installed plugins.

    Raises:
        AssertionError: at the first check that fails, with what to mend.

    Examples:
        >>> from mscrt_core.testing import check_procedure
        >>> check_procedure("holm")
    """
    for _, check in _checks("procedure", procedure, registry):
        check()


def parametrize_with_checks(
    *,
    families: Sequence[FamilyLike] = (),
    statistics: Sequence[StatisticLike] = (),
    procedures: Sequence[str | Procedure] = (),
    registry: Registry | None = None,
) -> Any:
    """Make a pytest case of each check of each entry.

    Args:
        families: registered names, or objects.
        statistics: likewise.
        procedures: likewise.
        registry: where to look names up. Default: the installed plugins.

    Returns:
        A decorator for a test that takes `check` and calls it.

    Examples:
        >>> from mscrt_core.testing import parametrize_with_checks
        >>> @parametrize_with_checks(families=["mvn"], procedures=["holm"])
        ... def test_conformance(check):
        ...     check()
    """
    import pytest

    entries = {"family": families, "statistic": statistics, "procedure": procedures}
    cases = [case for role, each in entries.items() for entry in each for case in _checks(role, entry, registry)]
    return pytest.mark.parametrize("check", [pytest.param(check, id=name) for name, check in cases])


def _checks(role: str, entry: Any, registry: Registry | None) -> Iterator[tuple[str, Callable[[], None]]]:
    registry = registry or Registry.default()
    chosen = resolve(role, entry, registry)
    subject = Subject(chosen, registry)
    for check in _CHECKS[role]:
        yield f"{chosen.name}-{check.__name__}", partial(_run, check, subject)


def _run(check: Callable[[Subject], None], subject: Subject) -> None:
    try:
        with single_threaded_blas(), subject.chosen.running():
            check(subject)
    except PluginError as error:
        raise AssertionError(f"{check.__name__}: {error}") from error
