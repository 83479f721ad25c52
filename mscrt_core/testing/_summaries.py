"""Numbers by which a table could be told from its copies. Each treats all the candidates (batch, n, t) alike."""

from collections.abc import Iterable

import numpy as np

from mscrt_core._contract.arrays import Floats, unit_length
from mscrt_core._contract.columns import one_hot
from mscrt_core.testing._scenarios import MODELLED, Case

# Rows that drift along the table are seen up to this far; the smallest table has twice as many.
_LAGS = 15


def with_given_neighbours(case: Case, candidates: Floats) -> dict[str, Floats]:
    """What a linear statistic would score, were the response one of the given neighbours."""
    layout = case.covariates.layout
    around = zip(layout.target, layout.neighbours, strict=True)
    pairs = [(own, layout.given[k]) for own, near in around for k in near.given]
    sizes = _covariances(case, candidates, [(one.position, other.position) for one, other in pairs])
    labels = (f"the response is {other.name!r} and the score its covariance with {one.name!r}" for one, other in pairs)
    return dict(zip(labels, sizes, strict=True))


def within_the_target(case: Case, candidates: Floats) -> dict[str, Floats]:
    target = case.covariates.layout.target
    neighbours = case.covariates.layout.neighbours
    pairs = [(own, target[k]) for own, near in zip(target, neighbours, strict=True) for k in near.target]
    pairs = [(one, other) for one, other in pairs if one.position < other.position]
    sizes = _covariances(case, candidates, [(one.position, other.position) for one, other in pairs])
    return dict(zip((f"the covariance of {one.name!r} and {other.name!r}" for one, other in pairs), sizes, strict=True))


def _covariances(case: Case, candidates: Floats, pairs: Iterable[tuple[int, int]]) -> list[Floats]:
    """The size of each pair's covariance, over all levels.

    A correlation would also move with the spread, which need not be right for a column outside the model.
    """
    terms = _standardized(one_hot(case.whole(candidates), case.table.columns))
    terms -= terms.mean(axis=1, keepdims=True)
    blocks = np.split(terms, np.cumsum([column.width for column in case.table])[:-1], axis=2)
    return [np.linalg.norm(blocks[j].mT @ blocks[k], axis=(1, 2)) / case.table.rows for j, k in pairs]


def of_the_model(case: Case, candidates: Floats) -> dict[str, Floats]:
    """Moments of each target column, alone and times the other columns and the row before."""
    tables = _standardized(case.whole(candidates))
    summaries = dict[str, Floats]()
    names = [repr(column.name) for column in case.table]
    weights = np.concatenate([np.ones_like(tables[:, :, :1]), tables, tables**2], axis=2) / case.table.rows
    times = ["", *(f" * {name}" for name in names), *(f" * {name}**2" for name in names)]
    layout = case.covariates.layout
    for j, column in enumerate(layout.target):
        z = tables[:, :, column.position]
        name = names[column.position]
        left = _residual(z, tables[:, :, [each.position for each in layout.around(j)]])
        features = {
            name: z,
            f"{name}**2": z**2,
            f"{name}**3": z**3,
            f"cos(2 * {name})": np.cos(2 * z),
            f"abs(residual of {name})": np.abs(left),
            f"(residual of {name})**3": left**3,
            f"{name} * {name} of the row before": z * np.roll(z, 1, axis=1),
        }
        if len(names) >= MODELLED:
            features[f"{names[0]} * {names[1]}"] = tables[:, :, 0] * tables[:, :, 1]
        means = np.stack(list(features.values()), axis=1) @ weights
        labels = (f"the mean of {feature}{weight}" for feature in features for weight in times)
        summaries |= dict(zip(labels, means.reshape(len(z), -1).T, strict=True))
        summaries[f"the first row of {name}"] = z[:, 0]
    return summaries


def _residual(values: Floats, neighbours: Floats) -> Floats:
    """Of `values` (batch, n) on `neighbours` (batch, n, k). Strong neighbours would hide the shape of the noise."""
    values, neighbours = (each - each.mean(axis=1, keepdims=True) for each in (values[:, :, None], neighbours))
    # A ridge of one row's worth keeps collinear neighbours from magnifying rounding errors.
    gram = neighbours.mT @ neighbours + np.eye(neighbours.shape[2])
    return (values - neighbours @ np.linalg.solve(gram, neighbours.mT @ values))[:, :, 0]


def time_contrasts(case: Case, before: Floats, after: Floats) -> Floats:
    """Numbers that change sign when the states (n, t) before and after an update are exchanged."""
    both = _standardized(case.whole(np.stack([before, after])))
    z = both[:, :, :MODELLED]
    rest = both[:, :, MODELLED:]
    moving = np.concatenate([z, z**2, np.tanh(z), np.cos(2 * z)], axis=2)
    fixed = np.hstack([np.ones((len(before), 1)), rest[0], rest[0] ** 2])
    same_row = moving[0].T @ moving[1]
    shifted = np.fft.irfft(np.fft.rfft(z[0], axis=0).conj() * np.fft.rfft(z[1], axis=0), len(before), axis=0)
    lags = np.arange(1, _LAGS + 1) % len(before)
    parts = (
        (same_row - same_row.T)[np.triu_indices(len(same_row), 1)],
        (moving[0] - moving[1]).T @ fixed,
        shifted[lags] - shifted[-lags],
    )
    # So scaled, tables of any length weigh alike.
    return np.concatenate([part.ravel() for part in parts]) / np.sqrt(len(before))


def _standardized(tables: Floats) -> Floats:
    """Give each column mean 0 and variance 1 over all the tables together, which favours none of them."""
    pooled = tables.reshape(-1, tables.shape[2])
    return (unit_length(pooled) * np.sqrt(len(pooled))).reshape(tables.shape)
