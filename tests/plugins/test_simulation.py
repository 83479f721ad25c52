"""The responses that `calibrate` draws: their events, their censoring, and their rows' dependence."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

import mscrt_core as mscrt
from mscrt_core.hookspecs import Structure
from mscrt_plugins.regression import Regression

ROWS = 2400
PAIRS = Structure(np.arange(ROWS) // 2)


def _real(form, link, rng):
    times = rng.exponential(np.exp(-link))
    ends, start = rng.exponential(size=len(link)), rng.random(len(link))
    exposure = rng.uniform(0.2, 5, len(link))
    latent = link + rng.logistic(size=len(link))
    return {
        "binary": mscrt.Response(1.0 * (latent > 1), "binary", (0, 1)),
        "ordinal": mscrt.Response(1.0 * np.digitize(latent, [-1, 0, 2]), "ordinal", (0, 1, 2, 3)),
        "count": mscrt.Response(rng.poisson(np.exp(link) * rng.gamma(3, 1 / 3, len(link))), "count"),
        "rate": mscrt.Response(rng.poisson(np.exp(link) * exposure), "count", exposure=exposure),
        "survival": mscrt.Response(np.minimum(times, ends), "survival", event=times < ends),
        "late-entry": mscrt.Response(start + np.minimum(times, ends), "survival", event=times < ends, start=start),
    }[form]


def _coefficients(drawn, design):
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    if drawn.kind == "survival":
        return sm.PHReg(drawn.values, design, drawn.event, entry=drawn.start).fit().params
    if drawn.kind == "count":
        return (
            sm.GLM(drawn.values, sm.add_constant(design), sm.families.Poisson(), exposure=drawn.exposure)
            .fit()
            .params[1:]
        )
    return OrderedModel(drawn.values, design, distr="logit").fit(method="newton", disp=False).params[:2]


@pytest.mark.parametrize("form", ["binary", "ordinal", "count", "rate", "survival", "late-entry"])
def test_a_planted_effect_has_its_size_and_keeps_the_events(form):
    """The slopes' standard errors are at most 0.11, so 0.35 fails by chance in about one run of 300."""
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(2, 1000))
    real = _real(form, 0.5 * z, rng)
    drawn = Regression.simulator(mscrt.Columns(z[:, None]), real, rng, mscrt.Columns(x[:, None]), None).draw(x, rng)
    assert drawn.form == form
    assert np.sum(drawn.values if drawn.event is None else drawn.event) == np.sum(
        real.values if real.event is None else real.event
    )
    assert _coefficients(drawn, np.column_stack([z, x])) == pytest.approx([0.5, 1], abs=0.35)
    assert drawn.start is None or (drawn.values > drawn.start).all()


def test_censoring_follows_the_target_and_the_events_do_not():
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(2, 1000, 1))
    times, ends = rng.exponential(np.exp(-z - x))[:, 0], rng.exponential(np.exp(-x))[:, 0]
    real = mscrt.Response(np.minimum(times, ends), "survival", event=times < ends)
    drawn = Regression.simulator(mscrt.Columns(z), real, rng, mscrt.Columns(x), None).draw(np.zeros(1000), rng)
    events, censoring = (
        sm.PHReg(drawn.values, np.hstack([z, x]), each).fit().params[1] for each in (drawn.event, 1 - drawn.event)
    )
    assert (events, censoring) == pytest.approx((0, 1), abs=0.25)


def _draws(real, structure, rng, count=10):
    nothing = mscrt.Columns(rng.normal(size=(ROWS, 1)))
    simulator = Regression.simulator(nothing, real, rng, nothing, structure)
    return np.array([simulator.draw(np.zeros(ROWS), rng).matrix[:, 0] for _ in range(count)])


@pytest.mark.parametrize("form", ["continuous", "binary", "ordinal", "count", "survival"])
def test_the_rows_of_a_cluster_are_as_alike_as_the_real_ones(form):
    """Their correlation is 0.2 to 0.6, with a standard error of 0.03. Independent draws would have none."""
    rng = np.random.default_rng(1)
    # Counts with heavier tails would make their correlation too noisy to compare.
    link = (0.7 if form == "count" else 1.3) * rng.normal(size=ROWS // 2)[PAIRS.clusters]
    real = mscrt.Response(link + rng.normal(size=ROWS)) if form == "continuous" else _real(form, link, rng)
    alike = [stats.pearsonr(*each.reshape(-1, 2).T).statistic for each in (real.matrix, *_draws(real, PAIRS, rng))]
    assert np.mean(alike[1:]) == pytest.approx(alike[0], abs=0.12)


@pytest.mark.parametrize("binary", [False, True])
def test_a_series_keeps_its_autocorrelation(binary):
    rng = np.random.default_rng(2)
    series = signal.lfilter([1], [1, -0.8], rng.normal(size=ROWS))
    real = mscrt.Response(1.0 * (series > 0), "binary", (0, 1)) if binary else mscrt.Response(series)
    drawn = _draws(real, Structure(np.zeros(ROWS, dtype=np.intp), np.arange(float(ROWS))), rng)
    lagged = [np.corrcoef(each[1:], each[:-1])[0, 1] for each in (real.values, *drawn)]
    assert np.mean(lagged[1:]) == pytest.approx(lagged[0], abs=0.08)


def test_matched_sets_keep_their_one_case():
    real = mscrt.Response(np.tile([0.0, 1], ROWS // 2), "binary", (0, 1))
    drawn = _draws(real, PAIRS, np.random.default_rng(3)).reshape(-1, 2)
    assert (drawn.sum(axis=1) == 1).all()
    assert drawn[:, 0].mean() == pytest.approx(0.5, abs=0.03)
