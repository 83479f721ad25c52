"""The default where the target and the response share a function of the given columns."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_plugins.regression import Regression
from tests.benchmarks import shapes
from tests.support import hold_level_together, holds_level, is_rare, is_uniform


def frame(z, **columns):
    return pd.DataFrame(z).add_prefix("z").assign(**columns)


def wave(rng, rows=300, width=3):
    z = rng.normal(size=(rows, width))
    return z, np.sin(2 * np.pi * z[:, -1])


def shown_to(family, table, y, **options):
    """What the family is shown when `auto` takes it, and when it is named."""
    shown = []

    class Spy:
        structures = ("clusters",)

        def updates(self, covariates):
            shown.append(covariates.followed_terms())
            return covariates.layout.registry.family(family).updates(covariates)

    class Plugin:
        @mscrt.hookimpl
        def mscrt_register_families(self, register):
            register("spy", Spy, priority=99)

    registry = mscrt.Registry()
    registry.register(Plugin())
    for name in ("auto", "spy"):
        mscrt.crt(table, y, "x", family=name, statistic="maxcor", copies=1, registry=registry, **options)
    return shown


def test_only_auto_shows_a_family_the_terms_and_they_ignore_the_target():
    rng = np.random.default_rng(0)
    z, curve = wave(rng)
    y = 2 * curve + rng.normal(size=len(z))
    auto, named = shown_to("mvn", frame(z, x=y + rng.normal(size=len(z))), y)
    assert named.shape == (len(z), 0)
    assert np.mean((curve - auto @ np.linalg.lstsq(auto, curve)[0]) ** 2) < 0.02
    assert np.array_equal(shown_to("mvn", frame(z, x=rng.normal(size=len(z))), y)[0], auto)


@pytest.mark.parametrize(("width", "graph"), [(256, False), (290, False), (256, True), (900, True)])
def test_a_curve_and_a_product_are_found_on_both_sides_of_the_bound_on_given_columns(width, graph):
    """With no graph all columns are fitted. With one, the 256 that show any sign of the response."""
    rng = np.random.default_rng(0)
    z, curve = wave(rng, 500, width)
    truth = 2 * curve + 1.5 * z[:, -2] * z[:, -3]
    table = frame(z, x=rng.normal(size=500))
    options = {"graph": list(pairwise(table))} if graph else {}
    terms, _ = shown_to("gaussian", table, truth + rng.normal(size=500), **options)
    assert np.mean((truth - terms @ np.linalg.lstsq(terms, truth)[0]) ** 2) < 0.1


def test_a_series_is_whitened_by_the_correlation_that_a_curve_would_hide():
    """Beside the curve, the noise's correlation of 0.7 would pass for 0.2, and leave the residuals one of 0.5."""
    rng = np.random.default_rng(0)
    z, curve = wave(rng, 600)
    y = 3 * curve + lfilter([1], [1, -0.7], rng.normal(size=600))
    seen = []

    class Spy:
        structures = ("time",)

        def prepare(self, context, rng):
            scorer = context.delegate("whitened", rng)
            seen.append(scorer.leftover[:, 0])
            return scorer

    mscrt.crt(frame(z, x=rng.normal(size=600)), y, "x", time=np.arange(600), statistic=Spy(), copies=1, rng=0)
    assert abs(np.corrcoef(seen[0][1:], seen[0][:-1])[0, 1]) < 0.15


def test_an_effect_that_the_few_far_rows_of_a_skewed_target_carry_is_found():
    """A score over its own sandwich variance alone could not pass the root of their number."""
    rng = np.random.default_rng(0)
    z, x, noise = rng.normal(size=(3, 300))
    x[:2] = 40, 50
    assert mscrt.crt(frame(z, x=x), z + 0.07 * x + noise, "x", copies=99, rng=0).pvalue <= 0.05


def test_the_terms_leave_unlabeled_rows_an_intercept_of_their_own():
    rng = np.random.default_rng(0)
    z, curve = wave(rng)
    table = frame(z, x=rng.normal(size=len(z)))
    auto, _ = shown_to("mvn", table[:200], 3 * curve[:200] + rng.normal(size=200), unlabeled=table[200:])
    assert len(auto) == 300
    assert (auto[:200, -1] == 1).all()
    assert not auto[200:].any()


@pytest.mark.parametrize("options", [{}, {"graph": [("x", "z2"), ("z0", "z1")]}, {"clusters": np.arange(300) // 5}])
def test_every_copy_keeps_the_targets_product_with_a_curve_that_the_response_follows(options):
    """Without those terms, the copies would lose all but a fifth of it."""
    rng = np.random.default_rng(0)
    z, curve = wave(rng)
    x = 0.4 * curve + rng.normal(size=len(z))
    result = mscrt.crt(
        frame(z, x=x), 3 * curve + rng.normal(size=len(z)), "x", copies=20, rng=0,
        statistic=lambda target, given, y: target[:, 0] @ np.sin(2 * np.pi * given[:, -1]), **options,
    )  # fmt: skip
    assert result.exact
    assert "terms that predict the response" in result.assumption
    assert result.null_distribution == pytest.approx(result.statistic, rel=0.2)


def test_a_curve_of_the_target_that_the_copies_do_not_hold_makes_the_test_approximate():
    rng = np.random.default_rng(0)
    z, curve = wave(rng)
    table, y = frame(z, x=curve + 0.3 * rng.normal(size=len(z))), z[:, 0] + rng.normal(size=len(z))
    result = mscrt.crt(table, y, "x", copies=1, rng=0)
    assert (result.family, result.validity) == ("mvn", "approximate")
    assert "the curves were estimated from these rows" in " ".join(result.notes)
    assert mscrt.crt(table, y, "x", family=mscrt.family("mvn", basis="adaptive"), copies=1, rng=0).exact


@pytest.mark.parametrize("pair", [(0, 1), (10, 11)])
def test_the_adaptive_basis_holds_a_true_product_wherever_it_stands(pair):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 12))
    product = z[:, pair].prod(axis=1)
    x = product / 2 + rng.normal(size=300)
    copies = mscrt.sample_copies(frame(z, x=x), "x", family=mscrt.family("mvn", basis="adaptive"), copies=5, rng=0)
    assert copies[:, :, 0] @ product == pytest.approx(x @ product)


@pytest.mark.parametrize("spread", [lambda x: np.exp(x / 3), np.abs])
def test_an_effect_on_the_spread_is_found(spread):
    rng = np.random.default_rng(0)
    z, x, noise = rng.normal(size=(3, 400))
    assert mscrt.crt(frame(z, x=x), z + spread(x) * noise, "x", copies=99, rng=0).pvalue == 0.01


@pytest.mark.parametrize(("steepness", "warned"), [(2, False), (40, True)])
def test_a_shape_that_the_rows_cannot_resolve_is_warned_of(steepness, warned):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(400, 5))
    x, y = steepness * np.median(z, axis=1) + rng.normal(size=(2, 400))
    result = mscrt.crt(frame(z, x=x), y + x, "x", copies=19, rng=0)
    assert ("are too few to fit" in " ".join(result.warnings)) == warned


def test_a_wild_cell_is_named_and_makes_no_discovery():
    rng = np.random.default_rng(0)
    z = rng.normal(size=500)
    x, y = z + rng.normal(size=(2, 500))
    z[5] = 1.234e8
    single, screen = (
        mscrt.crt(frame(z, x=x), y, "x", copies=999, rng=0),
        mscrt.screen(frame(z), y[:, None], x[:, None], level=0.99, rng=0),
    )
    assert min(single.pvalue, screen.table.pvalue[0]) > 0.001
    for found in (single, screen):
        assert "'z0' holds 1.234e+08 in row 5" in found.repairs[0]


@pytest.mark.parametrize("width", [9, 10, 40])
def test_a_screen_takes_out_a_shared_product_among_any_number_of_columns(width):
    """Left in, it gives a z-score near 8. The least of nine null p-values is below 1e-4 with a chance below 1e-3."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1000, width))
    product = z[:, -1:] * z[:, -2:-1]
    targets, responses = rng.logistic(size=(1000, 3)) < product - 1, product + rng.normal(size=(1000, 3))
    assert mscrt.screen(frame(z), responses, targets * 1, rng=0).table.pvalue.min() > 1e-4


@pytest.mark.parametrize(("rows", "width"), [(400, 30), (1000, 30), (120, 100)])
def test_a_ratio_is_adjusted_for_many_weak_confounders(rows, width):
    """With few and with ample events for each column. Dropping them covers the truth 1 time in 20 or less."""
    missed = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(rows, width))
        lean = z.sum(axis=1) / np.sqrt(width)
        y = mscrt.Response(1.0 * (rng.random(rows) < expit(lean)), "binary")
        estimate, error = Regression.log_ratio(0.7 * lean + rng.normal(size=rows), mscrt.Columns(z), y)
        missed.append(not abs(estimate) < 1.96 * error < 2)
    assert is_rare(missed, 0.08)


def test_a_hazard_ratio_from_times_in_whole_years_is_not_shrunk():
    """Efron's rule gives 2.25. The standard error is 0.05, so the bound is passed with a chance of 1e-3."""
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(15_000, 1)), rng.integers(2, size=15_000)
    years = np.ceil(rng.exponential(2 / (2.5**x * np.exp(z[:, 0] / 3))))
    y = mscrt.Response(np.minimum(years, 4), "survival", event=1.0 * (years <= 4))
    assert np.exp(Regression.log_ratio(1.0 * x, mscrt.Columns(z), y)[0]) == pytest.approx(2.5, abs=0.165)


def test_the_terms_that_a_prediction_takes_of_the_given_columns_hold_nothing_of_the_target():
    """A curve of a fit with the target in it would: the prediction would then not move with a copy."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(300, 1)), rng.normal(size=(300, 2))
    y = 2 * x[:, 0] + z[:, 1] ** 2 + rng.normal(size=300)
    predict = Regression.predictor(mscrt.Columns(x), mscrt.Columns(z), y, np.arange(300) % 3)
    assert np.diff(predict(np.stack([x, x + 1])), axis=0).mean() == pytest.approx(2, abs=0.25)


def test_a_slope_beside_one_product_of_twenty_columns_is_covered():
    missed = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(200, 20))
        x = 0.7 * z[:, 0] * z[:, 1] + rng.normal(size=200)
        y = 0.3 * x + 0.7 * z[:, 0] * z[:, 1] + rng.normal(size=200)
        row = mscrt.explain(frame(z, x=x), y, "x", copies=99, rng=seed).table.iloc[0]
        missed.append(not row.lower <= 0.3 <= row.upper)
    assert is_rare(missed)


@pytest.mark.slow
def test_the_level_holds_for_a_shared_function_that_is_drawn_at_random():
    """Its frequency, steps, products, spread, position among up to 30 columns, and the kind of response."""
    pvalues = {kind: [shapes.pvalue(seed, kind) for seed in range(140)] for kind in shapes.KINDS}
    assert hold_level_together(pvalues, slack=0.02)


@pytest.mark.slow
def test_terms_that_were_chosen_on_the_response_leave_the_ranks_uniform():
    def pvalue(seed):
        rng = np.random.default_rng(seed)
        z, curve = wave(rng, 120)
        table, y = frame(z, x=z[:, 0] + rng.normal(size=120)), 2 * curve + rng.standard_t(3, 120)
        return mscrt.crt(table, y, "x", statistic="maxcor", copies=19, rng=seed).randomized_pvalue

    pvalues = [pvalue(seed) for seed in range(300)]
    assert is_uniform(pvalues)
    assert holds_level(pvalues)
