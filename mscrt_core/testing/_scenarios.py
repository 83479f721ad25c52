"""The ways in which a family's own simulated tables are put to it: which target, how many rows, graph or none."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Any, TypeVar

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError, PluginError, listing
from mscrt_core._contract.layout import Covariates
from mscrt_core._data.graph import build_graph
from mscrt_core._data.loading import load_study
from mscrt_core._data.outcome import NO_RESPONSE
from mscrt_core._engine.chain import start_chain
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import objection
from mscrt_core.testing._subject import Subject

_Found = TypeVar("_Found")

# The usual size, and one that is small and odd.
_ROWS = (60, 31)
# Past the range of a signed byte. A family's time may grow as the cube of the rows, so only two targets get this many.
_MANY_ROWS, _LONG_TARGETS = 130, ((0, 1), (1,))
# Of a wider table, this many columns are targets. It bounds the time.
_MOST_COLUMNS = 12
MODELLED = 2
"""`simulate` promises the model for this many leading columns. The others may be there only to be given."""


@frozen
class Scenario:
    """`target` holds positions in the simulated table. `number` keeps the scenarios' random streams apart."""

    number: int
    target: tuple[int, ...]
    rows: int
    graph: bool
    given: bool = True

    @property
    def modelled(self) -> bool:
        return self.given and max(self.target) < MODELLED


@frozen(eq=False)
class Case:
    """One table in one scenario."""

    scenario: Scenario
    table: Columns
    covariates: Covariates
    rng: Generator

    @property
    def traits(self) -> tuple[str, str, str]:
        """The target, the rows and the graph, in words."""
        names = listing(column.name for column in self.covariates.layout.target)
        target = f"the target {names}" + ("" if self.scenario.given else " given nothing")
        return target, f"{self.table.rows} rows", "a graph" if self.scenario.graph else "no graph"

    def whole(self, states: Floats) -> Floats:
        """Map states (batch, n, t) to the tables (batch, n, columns) that hold them."""
        tables = np.repeat(self.table.values[None], len(states), axis=0)
        tables[:, :, [column.position for column in self.covariates.layout.target]] = states
        return tables


def scenarios(subject: Subject) -> list[Scenario]:
    """The first is the plainest: the leading columns together, with the graph that `simulate` gives, or none."""
    table, graph = _simulated(subject, _ROWS[0], np.random.default_rng(0))
    graphs = (graph is not None, graph is None)
    combinations = [
        *product(_targets(len(table.columns)), _ROWS, graphs),
        *product(_LONG_TARGETS, [_MANY_ROWS], graphs),
    ]
    return [Scenario(number, *each) for number, each in enumerate(combinations)]


def _targets(width: int) -> Iterator[tuple[int, ...]]:
    last = width - 1
    spread = np.linspace(MODELLED, last, _MOST_COLUMNS - MODELLED).round().astype(int).tolist()
    singles = [(j,) for j in (*range(MODELLED), *spread)]
    joint = [(last - 1, last), (last, 0), (0, 1, 2), tuple(range(min(width, _MOST_COLUMNS)))]
    for target in dict.fromkeys([(0, 1), (1, 0), *singles, *joint]):
        if len(set(target) & set(range(width))) == len(target):
            yield target


def visit(
    subject: Subject, look: Callable[[Case], _Found], among: Iterable[Scenario] | None = None, tables: int = 1
) -> list[_Found]:
    """Look at fresh `tables` in each scenario, save those that the family refuses. A fault names its scenario."""
    found = []
    for scenario, repeat in product(scenarios(subject) if among is None else among, range(tables)):
        if (case := _case(subject, scenario, repeat)) is None:
            continue
        try:
            with subject.chosen.running():
                if not objection(subject.chosen, case.covariates.layout):
                    found.append(look(case))
        except PluginError as error:
            raise PluginError(
                f"{str(error).rstrip('.')}. (Seen with {', '.join(case.traits)}. If the family is not meant for "
                "that, return a reason from unsupported.)"
            ) from error
        except InputError:
            # This is how a family refuses values, which `unsupported` cannot see.
            continue
    return found


def plainest(subject: Subject) -> Scenario:
    """The first scenario within the model that the family serves."""
    reasons = []
    for scenario in scenarios(subject):
        if scenario.modelled and (case := _case(subject, scenario, 0)):
            reasons.append(_refusal(subject, case))
            if reasons[-1] is None:
                return scenario
    raise subject.chosen.fault(f"refuses its own simulated data: {reasons[0]}. Mend simulate or unsupported.")


def _refusal(subject: Subject, case: Case) -> str | None:
    try:
        if not (reason := objection(subject.chosen, case.covariates.layout)):
            start_chain(subject.chosen, case.covariates, 1, case.rng)
    except PluginError:
        # That is a fault and no refusal, and the check that meets it will say more.
        return None
    except InputError as error:
        reason = str(error)
    return reason.rstrip(".") if reason else None


def _simulated(subject: Subject, rows: int, rng: Generator) -> tuple[Any, Any]:
    if (simulated := capabilities.simulate(subject.chosen, rows, rng)) is None:
        raise subject.chosen.fault(
            "has no simulate(rows, rng). Add one that returns a frame drawn from the family's model, and its graph."
        )
    return simulated


def _case(subject: Subject, scenario: Scenario, repeat: int) -> Case | None:
    rng = np.random.default_rng([scenario.number, repeat])
    frame, graph = _simulated(subject, scenario.rows, rng)
    names = list(frame.columns)
    # The width of a table may follow its rows.
    if max(scenario.target) >= len(names):
        return None
    target = [("target", [names[j] for j in scenario.target])]
    given: list[str] | None = None if scenario.given else []
    study = load_study(frame, NO_RESPONSE, target, given=given, graph=graph if scenario.graph else None)
    if scenario.graph and graph is None:
        # No graph means the complete one, but a family may take another path once that is spelt out.
        width = len(study.table)
        complete = build_graph(np.column_stack(np.triu_indices(width, 1)), np.ones(width, dtype=bool), range(width))
        study = evolve(study, graph=complete)
    return Case(scenario, study.table, study.covariates(study.targets[0], subject.registry), rng)
