"""The ways in which a family's own simulated tables are put to it: which target, rows, graph and structure."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError, PluginError, listing
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.structure import Structure
from mscrt_core._data.frames import as_frame
from mscrt_core._data.graph import build_graph
from mscrt_core._data.loading import load_study
from mscrt_core._data.options import DataOptions
from mscrt_core._engine.chain import start_chain
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.choice import objection, structures_of
from mscrt_core.testing._subject import Subject

_Found = TypeVar("_Found")

# The usual size, and one that is small and odd.
_ROWS = (60, 31)
# Past the range of a signed byte. A family's time may grow as the cube of the rows, so only two targets get this many.
_MANY_ROWS = 130
_LONG_TARGETS = ((0, 1), (1,))
# Of a wider table, this many columns are targets. It bounds the time.
_MOST_COLUMNS = 12
# A family may choose among its neighbours only where they are many, by their number or by that of the rows.
_WIDE_TABLES = ((60, 8), (60, 40), (60, 150), (_MANY_ROWS, 80), (31, 600))
MODELLED = 2
"""`simulate` promises the model for this many leading columns. The others may be there only to be given."""


@frozen
class Scenario:
    """`target` holds positions in the simulated table. `number` keeps the scenarios' random streams apart.

    `kind` is that of the rows' structure, and None for independent rows. With `shuffled`, so many shuffled
    columns join the table, and the target is shuffled too, so that no neighbour stands out. That breaks the model.
    """

    number: int
    target: tuple[int, ...]
    rows: int
    graph: bool
    given: bool = True
    kind: str | None = None
    shuffled: int = 0

    @property
    def modelled(self) -> bool:
        return self.given and not self.shuffled and max(self.target) < MODELLED


@frozen(eq=False)
class Case:
    """One table in one scenario."""

    scenario: Scenario
    table: Columns
    covariates: Covariates
    rng: Generator

    @property
    def traits(self) -> tuple[str, ...]:
        """The target, the rows, the graph and any structure, in words."""
        names = listing(column.name for column in self.covariates.layout.target)
        target = f"the target {names}" + ("" if self.scenario.given else " given nothing")
        structure = [f"the structure {self.scenario.kind!r}"] * (self.scenario.kind is not None)
        wide = [f"{len(self.table)} shuffled columns"] * bool(self.scenario.shuffled)
        return target, f"{self.table.rows} rows", "a graph" if self.scenario.graph else "no graph", *structure, *wide

    def whole(self, states: Floats) -> Floats:
        """Map states (batch, n, t) to the tables (batch, n, columns) that hold them."""
        tables = np.repeat(self.table.values[None], len(states), axis=0)
        tables[:, :, [column.position for column in self.covariates.layout.target]] = states
        return tables


def scenarios(subject: Subject) -> list[Scenario]:
    """The first is the plainest: the leading columns together, with the graph that `simulate` gives, or none."""
    found: list[Scenario] = []
    for kind in _kinds(subject):
        table, graph, _ = _simulated(subject, _ROWS[0], kind, np.random.default_rng(0))
        graphs = (graph is not None, graph is None)
        combinations = [
            *product(_targets(len(table.columns)), _ROWS[:1] if kind else _ROWS, graphs),
            *product(_LONG_TARGETS, [_MANY_ROWS], graphs),
        ]
        found += [
            Scenario(number, target, rows, graph, True, kind)
            for number, (target, rows, graph) in enumerate(combinations, len(found))
        ]
    return found


def wide_scenarios(subject: Subject) -> list[Scenario]:
    """For what must hold on any table. With a graph, the further columns are joined to all others."""
    combinations = product(_kinds(subject), _WIDE_TABLES, [(0,), (0, 1)], (False, True))
    return [
        Scenario(number, target, rows, graph, True, kind, shuffled)
        for number, (kind, (rows, shuffled), target, graph) in enumerate(combinations)
    ]


def _kinds(subject: Subject) -> tuple[str | None, ...]:
    """The structures that the family claims. One that claims some need not serve independent rows."""
    claimed = structures_of(subject.chosen)
    plain = not claimed or Members(subject.chosen).method("simulate")
    return (None, *claimed) if plain else claimed


def _structure(kind: str, rows: int, rng: Generator) -> Structure:
    """Clusters of unequal sizes, a single row among them, a factor that crosses them, and series with a gap."""
    least, most = {"clusters": (2, 8), "related": (4, 10), "time": (rows, rows)}.get(kind, (15, 29))
    sizes = rng.integers(least, most + 1, rows)
    clusters = np.repeat(np.arange(len(sizes) + 1), [kind != "time", *sizes])[:rows]
    structure = Structure(clusters - clusters[0])
    if kind == "clusters":
        return structure
    if kind == "related":
        return evolve(structure, factors=(np.arange(rows) % 10,))
    steps = np.arange(rows) + 2.0 * (np.arange(rows) > rows // 2)
    factors = (structure.clusters // 2,) * (kind == "nested")
    return evolve(structure, time=steps - steps[structure.starts][structure.clusters], factors=factors)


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


def plainest(subject: Subject) -> list[Scenario]:
    """For each kind of rows, the first scenario within the model that the family serves."""
    return [_first_served(subject, kind) for kind in _kinds(subject)]


def _first_served(subject: Subject, kind: str | None) -> Scenario:
    reasons = []
    for scenario in scenarios(subject):
        if scenario.kind == kind and scenario.modelled and (case := _case(subject, scenario, 0)):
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


def _simulated(subject: Subject, rows: int, kind: str | None, rng: Generator) -> tuple[Any, Any, dict[str, Any]]:
    """A frame, its graph, and the options that declare its structure."""
    structure = _structure(kind, rows, rng) if kind else None
    members = Members(subject.chosen)
    member = "simulate_dependent" if kind else "simulate"
    if (simulated := members.call(member, structure or rows, rng)) is None:
        method = "simulate_dependent(structure, rng)" if kind else "simulate(rows, rng)"
        raise subject.chosen.fault(
            f"has no {method}. Add one that returns a frame drawn from the family's model, and its graph."
        )
    pair = len(simulated) == 2 and hasattr(simulated[0], "columns")
    members.require(pair, f"{member} returned", simulated, "a frame and its graph, or a frame and None")
    if structure is None:
        return simulated[0], simulated[1], {}
    subject.require(len(simulated[0]) == rows, "has a simulate_dependent whose rows are not those of the structure.")
    clusters = None if kind == "time" else [structure.clusters, *structure.factors]
    return simulated[0], simulated[1], {"clusters": clusters, "time": structure.time}


def _with_shuffles(frame: pd.DataFrame, scenario: Scenario, rng: Generator) -> pd.DataFrame:
    def shuffle(position: int) -> Any:
        return frame.iloc[:, position % frame.shape[1]].array[rng.permutation(len(frame))]

    columns = {name: shuffle(j) if j in scenario.target else frame[name].array for j, name in enumerate(frame)}
    return pd.DataFrame(columns | {f"shuffled {k + 1}": shuffle(k) for k in range(scenario.shuffled)})


def _case(subject: Subject, scenario: Scenario, repeat: int) -> Case | None:
    rng = np.random.default_rng([scenario.number, repeat])
    frame, graph, declared = _simulated(subject, scenario.rows, scenario.kind, rng)
    names = list(frame.columns)
    # The width of a table may follow its rows.
    if max(scenario.target) >= len(names):
        return None
    if scenario.shuffled:
        frame = _with_shuffles(as_frame(frame, "simulate"), scenario, rng)
    target = {"target": [names[j] for j in scenario.target]}
    given: list[str] | None = None if scenario.given else []
    study = load_study(
        frame, ..., target, DataOptions(given=given, graph=graph if scenario.graph else None, **declared)
    )
    if scenario.graph and graph is None:
        # No graph means the complete one, but a family may take another path once that is spelt out.
        width = len(study.table)
        complete = build_graph(np.column_stack(np.triu_indices(width, 1)), np.ones(width, dtype=bool), range(width))
        study = evolve(study, graph=complete)
    return Case(scenario, study.table, study._covariates(study.targets[0], subject.registry), rng)
