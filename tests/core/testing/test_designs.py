import numpy as np
import pytest

from mscrt_core import InputError
from mscrt_core.testing import DESIGNS, _designs, simulate


def values(y):
    return y if isinstance(y, np.ndarray) else y.parts[0]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_seed_repeats_the_data(design):
    first, second, other = (simulate(design, rng=seed) for seed in (1, 1, 2))
    assert first.X.equals(second.X)
    assert np.array_equal(values(first.y), values(second.y))
    assert not np.array_equal(values(first.y), values(other.y))


@pytest.mark.parametrize("design", DESIGNS)
def test_the_signal_depends_on_the_target_unless_the_strength_is_zero(design):
    data = simulate(design, rng=0)
    x = data.X.to_numpy()
    changed = x.copy()
    changed[:, : len(data.target)] += 1

    def signal(table, strength):
        return _designs._DESIGNS[design].signal(table, strength, np.random.default_rng(0))

    assert np.allclose(signal(x, 0), signal(changed, 0), rtol=0, atol=1e-12)
    assert not np.allclose(signal(x, DESIGNS[design]), signal(changed, DESIGNS[design]))


def test_the_graph_is_that_of_the_precision_matrix():
    """Partial correlations are -0.2 or 0, and each estimate is 6 standard errors from the midpoint."""
    runs = [simulate("large-n", rng=seed) for seed in range(4)]
    stacked = np.vstack([run.X[run.order] for run in runs])
    precision = np.linalg.inv(np.cov(stacked.T))
    scaled = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    order = runs[0].order
    assert {(order[i], order[j]) for i, j in np.argwhere(np.triu(scaled, 1) > 0.1)} == set(runs[0].graph)
    assert np.allclose(stacked.std(axis=0), 1, atol=0.07)


def test_a_wider_band_is_a_supergraph():
    data = simulate("linear-high", rng=0)
    assert data.band(6) == data.graph
    assert set(data.graph) < set(data.band(12)) < set(data.band(18))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"design": "cubic"}, "linear-low"), ({"design": "counts", "strength": np.nan}, "strength")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)
