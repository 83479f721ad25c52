"""The model of the rows' covariance, against dense algebra and statsmodels' mixed models."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import mscrt_core as mscrt
from mscrt_core._contract.kinship import Kinship
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting import covariance
from mscrt_plugins._fitting.components import Components, Factor, Relatedness
from mscrt_plugins._fitting.covariance import Covariance, absorbing, fit_covariance
from tests.benchmarks.dependence import series

ROWS = 60


def dense(labels):
    return 1.0 * (labels[:, None] == np.unique(labels))


def factors(rng, levels, *, nested):
    labels = [rng.integers(count, size=ROWS) for count in levels]
    labels = [labels[0] // 2**j for j in range(len(levels))] if nested else labels
    return [np.unique(each, return_inverse=True)[1] for each in labels]


DESIGNS = given(st.integers(0, 999), st.lists(st.integers(2, 40), min_size=1, max_size=3), st.booleans())


@settings(max_examples=25, deadline=None)
@DESIGNS
def test_whitening_and_solving_agree_with_the_dense_matrix(seed, levels, nested):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((ROWS, 10))
    values, axes = np.linalg.eigh(root @ root.T)
    kinship = Relatedness(values.clip(0), axes) if seed % 2 else None
    components = Components.of([Factor.of(each) for each in factors(rng, levels, nested=nested)], kinship)
    ratios = rng.exponential(size=len(components.parts))
    roots = [dense(each.labels) if isinstance(each, Factor) else root for each in components.parts]
    matrix = np.eye(ROWS) + sum(ratio * each @ each.T for ratio, each in zip(ratios, roots, strict=True))
    model = Covariance(components, ratios)
    white = model.whiten(np.eye(ROWS))
    np.testing.assert_allclose(white @ white.T, np.linalg.inv(matrix), atol=1e-9)
    np.testing.assert_allclose(model.solve(matrix), np.eye(ROWS), atol=1e-8)
    np.testing.assert_allclose(model.undo(white), np.eye(ROWS), atol=1e-8)
    # The bound is 6 standard errors of a cell.
    drawn = model.draw_effects(4000, rng)
    assert np.abs(drawn.T @ drawn / 4000 + np.eye(ROWS) - matrix).max() < 6 * matrix.max() * (2 / 4000) ** 0.5


@settings(max_examples=25, deadline=None)
@DESIGNS
def test_absorbing_is_least_squares_on_the_indicators(seed, levels, nested):
    labels = factors(np.random.default_rng(seed), levels, nested=nested)
    design, model = np.hstack([dense(each) for each in labels]), absorbing([Factor.of(each) for each in labels])
    np.testing.assert_allclose(
        model.whiten(np.eye(ROWS)), np.eye(ROWS) - design @ np.linalg.pinv(design, 1e-9), atol=1e-8
    )
    assert model.rank == np.linalg.matrix_rank(design)


def test_beyond_the_limit_levels_are_still_absorbed_and_random_ones_are_refused(monkeypatch):
    crossed = [Factor.of(each) for each in factors(np.random.default_rng(0), [12, 8], nested=False)]
    expected = absorbing(crossed)
    residuals, rank = expected.whiten(np.eye(ROWS)), expected.rank
    monkeypatch.setattr(covariance, "MOST_LINKED", 7)
    np.testing.assert_allclose(absorbing(crossed).whiten(np.eye(ROWS)), residuals, atol=1e-7)
    assert absorbing(crossed).rank == rank
    with pytest.raises(mscrt.InputError, match="more than 7 levels.*evidence='within'"):
        Covariance(Components.of(crossed), np.ones(2)).whiten(residuals)


def test_the_variances_of_crossed_factors_are_those_of_statsmodels():
    rng = np.random.default_rng(0)
    person, item, z = np.arange(200) // 10, rng.permutation(200) % 12, rng.standard_normal(200)
    y = z + 1.5 * rng.standard_normal(20)[person] + 0.7 * rng.standard_normal(12)[item] + rng.standard_normal(200)
    parts = sm.regression.mixed_linear_model.VCSpec(
        ["person", "item"], [[list(range(20))], [list(range(12))]], [[dense(person)], [dense(item)]]
    )
    oracle = sm.MixedLM(y, sm.add_constant(z), np.zeros(200), exog_vc=parts).fit()
    found = fit_covariance(Structure(person, factors=(item,)), y[None], z[None])
    np.testing.assert_allclose([*found.ratios * found.noise, *found.noise], [*oracle.vcomp, oracle.scale], rtol=0.02)


def test_a_kinship_of_families_is_the_same_model_as_their_clusters():
    rng, family = np.random.default_rng(0), np.arange(90) // 3
    y = (rng.standard_normal(30)[family] + rng.standard_normal(90))[None]
    related = Structure(np.arange(90), kinship=Kinship(dense(family) @ dense(family).T))
    one, other = (fit_covariance(each, y, y[:0]).whiten(y) for each in (Structure(family), related))
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_a_part_of_the_levels_gives_the_variances_of_many():
    """Each estimate has a standard error below 0.08 of its size, and the tolerance is 3.5 of those."""
    rng = np.random.default_rng(0)
    person, item = np.arange(20_000) // 20, rng.permutation(20_000) % 800
    y = rng.standard_normal(1000)[person] + 2 * rng.standard_normal(800)[item] + rng.standard_normal(20_000)
    found = fit_covariance(Structure(person, factors=(item,)), y[None], np.empty((0, 20_000)))
    np.testing.assert_allclose(found.ratios, [1, 4], rtol=0.28)


def test_a_panel_is_whitened_by_its_fitted_autoregression():
    rng, (firm, time) = np.random.default_rng(0), np.divmod(np.arange(600), 30)
    y = np.zeros((20, 30))
    for step in range(30):
        y[:, step] = 0.6 * y[:, step - 1] + rng.standard_normal(20)
    y = (y.ravel() + 2 * rng.standard_normal(20)[firm])[None]
    found = fit_covariance(Structure(firm, time.astype(float)), y, y[:0])
    assert found.filter.correlation == pytest.approx(0.6, abs=0.13)
    white = found.whiten(np.eye(600))
    np.testing.assert_allclose(found.solve(np.eye(600)), white @ white.T, atol=1e-9)
    np.testing.assert_allclose(found.undo(white), np.eye(600), atol=1e-8)


def test_gaps_do_not_bias_the_correlation_of_a_panel_with_shocks():
    """The tolerance is over 3.5 standard errors."""
    frame = series(np.random.default_rng(0), 0, units=3, rows=1000, shocks=1.0, kept=0.8)
    panel = Structure(frame["subject"].to_numpy(), frame["day"].to_numpy(float))
    found = fit_covariance(panel, frame[["x"]].to_numpy().T, frame[["z"]].to_numpy().T)
    assert found.filter.correlation == pytest.approx(0.85, abs=0.055)
