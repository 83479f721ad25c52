"""What a family must do on every single table, whatever law that was drawn from."""

import numpy as np
from attrs import evolve

from mscrt_core._contract.arrays import Floats, span, unit_length
from mscrt_core._contract.structure import Structure
from mscrt_core._engine.chain import Walk, local_updates, repeat, start_chain
from mscrt_core._engine.mobility import column_mobility
from mscrt_core._registry import capabilities
from mscrt_core.testing._scenarios import Case, plainest, scenarios, visit
from mscrt_core.testing._spelling import require_spelling
from mscrt_core.testing._subject import ROUNDING, Subject

# Below this share of its variation, a result warns of the target's low mobility.
_BARELY = 0.01
# Between neighbouring rows. A family that ignores so much of it fails the checks of its law.
_STRONG_CORRELATION, _CORRELATION_TABLES = 0.2, 30


def optional_members_are_sound(subject: Subject) -> None:
    family = subject.chosen

    def look(case: Case) -> None:
        updates = local_updates(family, case.covariates)
        for update in updates:
            capabilities.traits(family, update)
            require_spelling(subject, update, "update")
        if updates and case.scenario in first:
            capabilities.declines(family, case.covariates)
            capabilities.diagnose(family, case.covariates, updates)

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
            before = np.array(update.sufficient_statistic(state), dtype=float)
            state[:, :, list(update.columns)] = update.redraw(state, case.rng)
            change = np.abs(update.sufficient_statistic(state) - before).max(initial=0)
            subject.require(
                change <= ROUNDING * max(1, np.abs(before).max(initial=0)),
                f"has an update of the columns {update.columns} that changed its sufficient statistic by "
                f"{change:.3g}. redraw must propose only states that keep it.",
            )
        for j, column in enumerate(case.covariates.layout.target):
            subject.require(
                column.kind != "categorical" or np.isin(state[:, :, j], range(len(column.levels))).all(),
                f"drew values for the categorical column {column.name!r} that are not codes of its levels. "
                f"Draw whole numbers from 0 to {len(column.levels) - 1}.",
            )

    visit(subject, look)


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
        structure, table = case.covariates.layout.structure, case.table
        assert structure is not None
        basis, first = span(table.take(np.arange(1, len(table))).matrix), table.values[:, :1]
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
    fused_steps_equal_single_ones,
    copies_move,
    model_free_is_true,
    claimed_dependence_is_simulated,
)
