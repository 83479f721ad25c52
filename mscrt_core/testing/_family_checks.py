"""What a family must do on every single table, whatever law that was drawn from."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from attrs import evolve
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, span, unit_length
from mscrt_core._contract.columns import read_only
from mscrt_core._contract.family import LocalUpdate
from mscrt_core._contract.structure import Structure
from mscrt_core._engine.chain import Walk, local_updates, repeat, start_chain
from mscrt_core._engine.mobility import column_mobility
from mscrt_core._registry import capabilities
from mscrt_core._registry.capabilities import Members
from mscrt_core.testing._scenarios import Case, plainest, scenarios, visit, wide_scenarios
from mscrt_core.testing._spelling import require_spelling
from mscrt_core.testing._subject import ROUNDING, Subject
from mscrt_core.testing._threads import ADVICE, calls_interfere

# Below this share of its variation, a result warns of the target's low mobility.
_BARELY = 0.01
_COPIES_REBUILT = 2
# Between neighbouring rows. A family that ignores so much of it fails the checks of its law.
_STRONG_CORRELATION = 0.2
_CORRELATION_TABLES = 30


def optional_members_are_sound(subject: Subject) -> None:
    family = subject.chosen

    def look(case: Case) -> None:
        updates = local_updates(family, case.covariates)
        for update in updates:
            capabilities.traits(family, update)
            require_spelling(subject, update, "update")
        if updates and case.scenario in first:
            Members(family).call("declines", case.covariates)
            Members(family).call("diagnose", case.covariates, updates)

    require_spelling(subject, subject.plugin, "family")
    first = plainest(subject)
    visit(subject, look)


def other_columns_are_untouched(subject: Subject) -> None:
    def look(case: Case) -> None:
        target = case.covariates.target
        for update in local_updates(subject.chosen, case.covariates):
            state = repeat(target, 3)
            drawn = update.redraw(state, case.rng)
            subject.require(
                (state == target).all() and np.shape(drawn) == (3, len(target), len(update.columns)),
                "has an update that changes the state in place, or returns other columns than its own. "
                "redraw must return a new array (batch, n, len(columns)).",
            )

    visit(subject, look)


def sufficient_statistic_is_kept(subject: Subject) -> None:
    def look(case: Case) -> None:
        state = repeat(case.covariates.target, 4)
        for update in local_updates(subject.chosen, case.covariates) * 2:
            before = state.copy(order="K")
            state[:, :, list(update.columns)] = update.redraw(state, case.rng)
            change = _change(update, before, state)
            subject.require(
                change <= ROUNDING,
                f"has an update of the columns {update.columns} that changed its sufficient statistic by "
                f"{change:.3g} of its size. redraw must propose only states that keep it.",
            )
        for j, column in enumerate(case.covariates.layout.target):
            subject.require(
                column.kind != "categorical" or np.isin(state[:, :, j], range(len(column.levels))).all(),
                f"drew values for the categorical column {column.name!r} that are not codes of its levels. "
                f"Draw whole numbers from 0 to {len(column.levels) - 1}.",
            )

    visit(subject, look)


def updates_are_the_same_from_a_copy(subject: Subject) -> None:
    """A copy could as well have been the data, so the updates that are built from it must keep the same statistic."""

    def look(case: Case) -> None:
        chain = start_chain(subject.chosen, case.covariates, 1, case.rng)
        for copy in chain.draw(_COPIES_REBUILT, case.rng) if chain.exact else ():
            others = local_updates(subject.chosen, evolve(case.covariates, target=read_only(copy)))
            subject.require(
                _keep(others, chain.updates, copy, case.rng) and _keep(chain.updates, others, copy, case.rng),
                "builds updates from a copy that keep another sufficient statistic than those built from the data. "
                "So it chooses what to condition on by the observed target, which makes the p-value wrong. Choose by "
                "the given columns and the layout alone, and read the neighbours in the target from the state.",
            )

    visit(subject, look, [*scenarios(subject), *wide_scenarios(subject)])


def _keep(movers: Sequence[LocalUpdate], judges: Sequence[LocalUpdate], start: Floats, rng: Generator) -> bool:
    """Whether each of the `movers` keeps the sufficient statistic of some judge of the same columns."""
    before = repeat(start, 2)
    for mover in movers:
        after = before.copy(order="K")
        after[:, :, list(mover.columns)] = mover.redraw(before, rng)
        alike = [judge for judge in judges if set(judge.columns) == set(mover.columns)]
        if all(_change(judge, before, after) > ROUNDING for judge in alike):
            return False
    return True


def _change(update: LocalUpdate, before: Floats, after: Floats) -> float:
    """The largest change in the sufficient statistic, relative to its size or to 1."""
    kept = np.array(update.sufficient_statistic(before), dtype=float)
    return np.abs(update.sufficient_statistic(after) - kept).max(initial=0) / np.abs(kept).max(initial=1)


def threads_do_not_interfere(subject: Subject) -> None:
    def look(case: Case) -> None:
        chain = start_chain(subject.chosen, case.covariates, 1, case.rng)
        states = list(enumerate((case.covariates.target, chain.hub)))
        ways: list[tuple[object, Walk]] = [(update, Walk(chain.family, [update])) for update in chain.updates]
        for owner, walk in ways + [(chain.spoke.fused, chain.spoke)] * bool(chain.spoke.fused):
            calls = [partial(_seeded, walk, start, seed) for seed, start in states]
            subject.require(
                not calls_interfere(owner, calls),
                f"has an update that reuses an array or other state between calls, {ADVICE}",
            )

    # One scenario for each kind of rows, with a graph and without, and of one column and of several.
    kinds = {(each.kind, each.graph, len(each.target) > 1): each for each in reversed(scenarios(subject))}
    visit(subject, look, kinds.values())


def _seeded(walk: Walk, start: Floats, seed: int) -> Floats:
    return walk(start, 2, np.random.default_rng(seed))


def seeds_repeat(subject: Subject) -> None:
    def look(case: Case) -> None:
        first, second = (
            start_chain(subject.chosen, case.covariates, 1, rng).draw(2, rng)
            for rng in map(np.random.default_rng, (0, 0))
        )
        subject.require(
            (first == second).all(),
            "drew different copies from one seed. Take every random number from the rng passed to redraw.",
        )

    visit(subject, look)


def fused_steps_equal_single_ones(subject: Subject) -> None:
    def look(case: Case) -> None:
        spoke = start_chain(subject.chosen, case.covariates, 2, case.rng).spoke
        if spoke.fused:
            single = Walk(spoke.family, spoke.steps)
            quick, slow = (walk(case.covariates.target, 4, np.random.default_rng(0)) for walk in (spoke, single))
            subject.require(
                np.abs(quick - slow).max() <= ROUNDING * np.abs(slow).max(),
                "has a fuse that draws other copies than its updates do in turn. Use the same random numbers in "
                "the same order, and write the result into the state.",
            )

    visit(subject, look)


def copies_move(subject: Subject) -> None:
    """Only the plainest scenario is held to this: elsewhere the neighbours may rightly pin a column."""

    def look(case: Case) -> tuple[Floats, Floats]:
        copies = start_chain(subject.chosen, case.covariates, 3, case.rng).draw(8, case.rng)
        columns = case.covariates.layout.target
        return column_mobility(case.covariates.target, copies, columns), column_mobility(copies[0], copies[1:], columns)

    found = [np.mean(visit(subject, look, [each], tables=5), axis=0) for each in plainest(subject)]
    mobility, variety = np.hstack(found)
    subject.require(
        mobility.min() > _BARELY,
        "leaves a target column where it is, so the test would have no power. Give each column an update, "
        "and make more moves in each, or richer ones.",
    )
    subject.require(
        variety.min() > _BARELY,
        "makes the same copy of every state in a batch. Draw separate random numbers for each state.",
    )


def model_free_is_true(subject: Subject) -> None:
    """If the rows may have any law, their counts are the least that is sufficient, so an update can only reorder."""

    def rows(table: Floats) -> Floats:
        return table[np.lexsort(table.T)]

    def look(case: Case) -> None:
        for update in local_updates(subject.chosen, case.covariates):
            if not (traits := capabilities.traits(subject.chosen, update)).model_free:
                continue
            subject.require(traits.exact, "has an update that is model_free but not exact. Drop one of the claims.")
            state = repeat(case.covariates.target, 4)
            state[:, :, list(update.columns)] = update.redraw(state, case.rng)
            tables = case.whole(np.concatenate([case.covariates.target[None], state]))
            if (structure := case.covariates.layout.structure) is not None:
                # The rows that may be exchanged are whole clusters, or else the rows of one.
                labels = np.broadcast_to(structure.clusters[:, None], (*tables.shape[:2], 1))
                varies = structure.varies_within(case.covariates.target[:, list(update.columns)]).any()
                tables = np.concatenate([tables, labels], axis=2) if varies else tables[:, structure.starts]
            subject.require(
                all((rows(table) == rows(tables[0])).all() for table in tables),
                "has an update that claims model_free, but makes rows that the table does not hold, which takes a "
                "model or a graph. Claim it only where values are exchanged among rows that agree on every other "
                "column.",
            )

    every = scenarios(subject)
    visit(subject, look, [*every, *(evolve(each, given=False) for each in every if each.modelled)])


def claimed_dependence_is_simulated(subject: Subject) -> None:
    """On independent rows, a family that ignores the structure would pass every other check."""

    def look(case: Case) -> float:
        structure = case.covariates.layout.structure
        table = case.table
        assert structure is not None
        basis = span(table.take(np.arange(1, len(table))).matrix)
        first = table.values[:, :1]
        left = first - basis @ (basis.T @ first)
        # In a panel, the clusters' levels alone would make neighbours alike.
        left = unit_length(Structure(structure.clusters).changes(left) if structure.kind == "panel" else left)[:, 0]
        return float((left[1:] * left[:-1]) @ (np.diff(structure.clusters) == 0))

    for scenario in (each for each in plainest(subject) if each.kind):
        correlation = np.mean(visit(subject, look, [scenario], _CORRELATION_TABLES))
        subject.require(
            abs(correlation) >= _STRONG_CORRELATION,
            f"claims the structure {scenario.kind!r}, but its simulate_dependent gives neighbouring rows of the first "
            f"column a correlation of {correlation:.2f}, beyond the other columns. Make it {_STRONG_CORRELATION} or "
            "more, so that the checks can tell whether the copies keep it.",
        )


CHECKS = (
    optional_members_are_sound,
    other_columns_are_untouched,
    sufficient_statistic_is_kept,
    seeds_repeat,
    updates_are_the_same_from_a_copy,
    threads_do_not_interfere,
    fused_steps_equal_single_ones,
    copies_move,
    model_free_is_true,
    claimed_dependence_is_simulated,
)
