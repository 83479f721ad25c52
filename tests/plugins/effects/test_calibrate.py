import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mscrt_core as mscrt
from mscrt_plugins.effects._simulation import detectable_effect
from tests.benchmarks.effects import quadratic_data
from tests.support import ROOT, fails_level, holds_level, is_uniform

QUICK = {"family": "mvn", "statistic": "lm-ssr", "rng": 1}


@pytest.fixture(scope="module")
def trial():
    """The real response is mostly the target, whose redrawn part has variance 4."""
    rng = np.random.default_rng(0)
    z, own = rng.normal(size=(2, 200))
    return mscrt.calibrate(np.column_stack([z + 2 * own, z]), 2 * own + z + rng.normal(size=200), 0, **QUICK)


def test_a_real_effect_does_not_reach_the_simulated_responses(trial):
    assert not fails_level(trial.pvalues)
    assert is_uniform(trial.pvalues)
    assert trial.size_interval == pytest.approx(stats.binomtest(round(200 * trial.size), 200).proportion_ci())
    assert trial.warnings == ()


def test_the_detectable_effect_is_that_of_a_t_test(trial):
    """The estimate varies by 9% between seeds, and the table's own variances by 7%."""
    assert trial.detectable == pytest.approx(2.8 * np.sqrt(5 / (4 * 200)), rel=0.4)
    assert trial.power["power"].iloc[-1] >= 0.9


def test_the_result_is_shown_and_saved(trial):
    assert "Cannot see" in str(trial)
    assert "<th>power</th>" in trial._repr_html_()
    assert json.loads(json.dumps(trial.to_dict(), allow_nan=False))["size"] == trial.size
    assert pickle.loads(pickle.dumps(trial)).to_dict() == trial.to_dict()
    assert len(trial.plot(Figure().subplots()).figure.axes) == 2


@pytest.mark.slow
def test_a_wrong_model_is_found_and_another_mends_it():
    X, y = quadratic_data(0, rows=150)
    wrong = mscrt.calibrate(X, y, 0, simulations=20, **QUICK)
    assert wrong.size > 0.5
    assert np.isnan(wrong.detectable)
    assert "Trust neither" in wrong.warnings[-1]
    assert holds_level(mscrt.calibrate(X, y, 0, simulations=300, statistic="lm-ssr", copies=19, rng=1).pvalues)


def test_a_seed_repeats_the_run_on_any_threads_and_ratios_start_at_one(abc, capsys):
    options = {"y": abc["y"] > 0, "target": ["a", "b"], "exclude": "y", "simulations": 10, "copies": 19} | QUICK
    trial = mscrt.calibrate(abc, progress=True, **options)
    assert "tests" in capsys.readouterr().err
    assert mscrt.calibrate(abc, n_jobs=2, **options).to_dict() == trial.to_dict()
    assert (trial.scale, trial.power["effect"][0]) == ("odds ratio", 1)


def test_a_frozen_target_has_no_detectable_effect(abc):
    trial = mscrt.calibrate(abc.assign(a=abc["b"] + abc["c"]), "y", "a", simulations=10, **QUICK)
    assert (trial.size, trial.detectable) == (0, np.inf)
    assert "frozen" in trial.warnings[0]


def test_the_detectable_effect_lies_on_the_power_curve():
    ladder = [(effect, round(1e6 * stats.norm.cdf(effect - 1.96)), 10**6) for effect in (1.5, 2.1, 2.9, 4.1)]
    assert detectable_effect(ladder, 0.8) == pytest.approx(1.96 + stats.norm.ppf(0.8), rel=1e-4)
    assert detectable_effect(ladder[:2], 0.8) == np.inf


@pytest.mark.parametrize(("options", "message"), [({"copies": 9}, "no p-value can"), ({"simulations": 3}, "from 10")])
def test_too_small_a_trial_is_refused(abc, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.calibrate(abc, "y", "a", **options)


@pytest.mark.slow
def test_the_calibration_of_the_first_page(tmp_path, monkeypatch, capsys):
    """Its block is marked `py`, which keeps it out of the quick run of the manual."""
    monkeypatch.chdir(tmp_path)
    page, scope = (ROOT / "docs/index.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], scope)
    code, expected = re.search(r"```py\n(.*?)```\n\n```text\n(.*?)```", page, re.DOTALL).groups()
    capsys.readouterr()
    exec(code, scope)
    assert capsys.readouterr().out == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"clusters": "who"},
        {"time": "when"},
        {"clusters": ["who", "item"]},
        {"missing": "impute", "statistic": "lm-ssr", "independent": True},
        {"randomized": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_options_of_a_test_reach_its_trial(options):
    """Who, when and item all move both columns. Drawn as if independent, the responses would show no such errors."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"who": np.arange(120) // 6, "item": np.arange(120) % 6, "when": np.arange(120)})
    z, x, y = rng.normal(size=(3, 120)) + 2 * rng.normal(size=(3, 20))[:, table["who"]]
    z[: 12 * ("missing" in options)] = np.nan
    table = table.assign(z=z, x=1.0 * (rng.random(120) < 0.5) if "randomized" in options else x, y=y)
    trial = mscrt.calibrate(table, "y", "x", given="z", simulations=10, copies=19, rng=0, **options)
    assert ("the errors" in trial.model) == bool({"clusters", "time"} & options.keys())
    assert trial.size <= 0.4
    assert 0 < trial.detectable < np.inf
