"""What a family must do for its p-values to be valid, and to be of any use."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from mscrt_core._contract.layout import Covariates
from mscrt_core._data.loading import load_study
from mscrt_core._data.outcome import NO_RESPONSE
from mscrt_core._engine.chain import Walk, local_updates, repeat, start_chain
from mscrt_core._engine.mobility import column_mobility
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import objection
from mscrt_core.arrays import Floats, unit_length
from mscrt_core.testing._subject import FALSE_ALARM, Subject

_ROWS, _DATA_SETS, _COPIES = 60, 200, 9
_ROUNDING = 1e-7


def _data_sets(subject: Subject, count: int) -> Iterator[tuple[Covariates, Generator]]:
    for number in range(count):
        rng = np.random.default_rng([_ROWS, number])
        if (simulated := capabilities.simulate(subject.chosen, _ROWS, rng)) is None:
            raise subject.chosen.fault(
                "has no simulate(rows, rng). Add one that returns a frame drawn from the family's model, and its graph."
            )
        table, graph = simulated
        study = load_study(table, NO_RESPONSE, [("target", list(table.columns[:2]))], graph=graph)
        covariates = study.covariates(study.targets[0], subject.registry)
        reason = objection(subject.chosen, covariates.layout)
        subject.require(not reason, f"refuses its own simulated data: {reason}. Mend simulate or unsupported.")
        yield covariates, rng


def other_columns_are_untouched(subject: Subject) -> None:
    for covariates, rng in _data_sets(subject, 3):
        for update in local_updates(subject.chosen, covariates):
            state = repeat(covariates.target, 3)
            drawn = update.redraw(state, rng)
            subject.require(
                (state == covariates.target).all() and np.shape(drawn) == (3, _ROWS, len(update.columns)),
                "has an update that changes the state in place, or returns other columns than its own. "
                "redraw must return a new array (batch, n, len(columns)).",
            )


def sufficient_statistic_is_kept(subject: Subject) -> None:
    for covariates, rng in _data_sets(subject, 3):
        state = repeat(covariates.target, 4)
        for update in local_updates(subject.chosen, covariates) * 2:
            before = np.array(update.sufficient_statistic(state), dtype=float)
            state[:, :, list(update.columns)] = update.redraw(state, rng)
            change = np.abs(update.sufficient_statistic(state) - before).max(initial=0)
            subject.require(
                change <= _ROUNDING * max(1, np.abs(before).max(initial=0)),
                f"has an update of the columns {update.columns} that changed its sufficient statistic by "
                f"{change:.3g}. redraw must propose only states that keep it.",
            )


def seeds_repeat(subject: Subject) -> None:
    covariates, _ = next(_data_sets(subject, 1))
    first, second = (
        start_chain(subject.chosen, covariates, 2, rng).draw(4, rng) for rng in map(np.random.default_rng, (0, 0))
    )
    subject.require(
        (first == second).all(),
        "drew different copies from one seed. Take every random number from the rng passed to redraw.",
    )


def fused_steps_equal_single_ones(subject: Subject) -> None:
    for covariates, rng in _data_sets(subject, 3):
        spoke = start_chain(subject.chosen, covariates, 2, rng).spoke
        if spoke.fused:
            single = Walk(spoke.family, spoke.steps)
            quick, slow = (walk(covariates.target, 4, np.random.default_rng(0)) for walk in (spoke, single))
            subject.require(
                np.abs(quick - slow).max() <= _ROUNDING * np.abs(slow).max(),
                "has a fuse that draws other copies than its updates do in turn. Use the same random numbers in "
                "the same order, and write the result into the state.",
            )


def copies_move(subject: Subject) -> None:
    mobility, variety = [], []
    for covariates, rng in _data_sets(subject, 5):
        copies = start_chain(subject.chosen, covariates, 3, rng).draw(8, rng)
        mobility.append(column_mobility(covariates.target, copies, covariates.layout.target))
        variety.append(column_mobility(copies[0], copies[1:], covariates.layout.target))
    subject.require(
        np.mean(mobility, axis=0).min() > 0.01,
        "leaves a target column where it is, so the test would have no power. Give each column an update, "
        "and make more moves in each, or richer ones.",
    )
    subject.require(
        np.mean(variety, axis=0).min() > 0.01,
        "makes the same copy of every state in a batch. Draw separate random numbers for each state.",
    )


def updates_are_reversible(subject: Subject) -> None:
    """For a reversible update, a contrast that changes sign with the arrow of time is symmetric about 0."""
    contrasts: dict[tuple[int, ...], list[Floats]] = {}
    for covariates, rng in _data_sets(subject, _DATA_SETS):
        for update in local_updates(subject.chosen, covariates):
            if capabilities.traits(subject.chosen, update).exact:
                after = repeat(covariates.target, 1)
                after[:, :, list(update.columns)] = update.redraw(after, rng)
                contrast = _time_contrasts(covariates.target, after[0], covariates.given.values)
                contrasts.setdefault(tuple(update.columns), []).append(contrast)
    for columns, rows in contrasts.items():
        table = np.where(np.abs(rows) > _ROUNDING, rows, 0)
        z = np.abs(table.sum(axis=0)) / np.maximum(np.linalg.norm(table, axis=0), _ROUNDING)
        # Hoeffding's bound holds for symmetric terms of any law.
        subject.require(
            2 * z.size * len(contrasts) * np.exp(-(z.max() ** 2) / 2) > FALSE_ALARM,
            f"has an update of the columns {columns} that is not reversible (z = {z.max():.1f}). Draw from the law "
            "given the sufficient statistic, or use symmetric proposals with Metropolis acceptance; chain two "
            "different moves as two updates.",
        )


def _time_contrasts(before: Floats, after: Floats, given: Floats) -> Floats:
    # Both states are scaled together, which treats them alike.
    both = unit_length(np.vstack([before, after])).reshape(2, *before.shape) * np.sqrt(2 * _ROWS)
    fixed = np.hstack([np.ones((_ROWS, 1)), unit_length(given), unit_length(given) ** 2])
    first, second = (np.hstack([state, state**2, np.tanh(state), np.cos(2 * state), fixed]) for state in both)
    same_row = first.T @ second
    shifted = np.fft.irfft(np.fft.rfft(both[0], axis=0).conj() * np.fft.rfft(both[1], axis=0), axis=0)
    return np.append((same_row - same_row.T)[np.triu_indices(len(same_row), 1)], shifted[1:] - shifted[:0:-1])


def ranks_are_uniform(subject: Subject) -> None:
    from scipy import stats

    ranks, exact = [], True
    for covariates, rng in _data_sets(subject, _DATA_SETS):
        chain = start_chain(subject.chosen, covariates, 1, rng)
        exact &= chain.exact
        scores = _summaries(np.concatenate([covariates.target[None], chain.draw(_COPIES, rng)]), covariates)
        above, ties = (scores > scores[0] + _ROUNDING).sum(axis=0), (abs(scores - scores[0]) <= _ROUNDING).sum(axis=0)
        ranks.append((above + rng.random(len(ties)) * ties) / len(scores))
    distance = max(stats.kstest(column, "uniform").statistic for column in np.transpose(ranks))
    # An update that declares itself approximate may be off by a tenth.
    allowed = stats.kstwo.isf(FALSE_ALARM / len(ranks[0]), len(ranks)) + (0 if exact else 0.1)
    subject.require(
        distance <= allowed,
        f"gives the data a rank among its copies that is not uniform (distance {distance:.2f}, allowed "
        f"{allowed:.2f}), so its p-values are wrong. Check that the statistic kept is sufficient, that it covers "
        "the neighbours in the target too, and that simulate follows the model.",
    )


def _summaries(candidates: Floats, covariates: Covariates) -> Floats:
    """(candidates, k): moments, and products with the other columns and with the next row."""
    pooled = unit_length(candidates.reshape(-1, candidates.shape[2])) * np.sqrt(candidates[..., 0].size)
    z, given = pooled.reshape(candidates.shape), unit_length(covariates.given.values)
    features = np.concatenate([z, z**2, z**3, np.cos(2 * z), z * z[:, :, ::-1], z * np.roll(z, 1, axis=1)], axis=2)
    against = np.hstack([np.ones((_ROWS, 1)) / _ROWS, given, given**2])
    return np.hstack([(against.T @ features).reshape(len(z), -1), z[:, 0]])


CHECKS = (
    other_columns_are_untouched,
    sufficient_statistic_is_kept,
    seeds_repeat,
    fused_steps_equal_single_ones,
    copies_move,
    updates_are_reversible,
    ranks_are_uniform,
)
