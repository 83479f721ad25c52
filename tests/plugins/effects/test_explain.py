import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats

import mscrt_core as mscrt
from tests.benchmarks import effects
from tests.notebook import having
from tests.support import FALSE_ALARM

QUICK = {"statistic": "lm-ssr", "rng": 1}


@pytest.fixture(scope="module")
def frame():
    """a has the slope 1, the twins share the slope 1, `bent` has a curve and no slope, and `idle` has nothing."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 5)), columns=["a", "twin1", "bent", "idle", "z"])
    frame["twin2"] = frame["twin1"] + 0.01 * rng.normal(size=200)
    return frame.assign(y=frame["a"] + frame["twin1"] + frame["bent"] ** 2 + frame["z"] + rng.normal(size=200))


@pytest.fixture(scope="module")
def found(frame):
    return mscrt.explain(frame, "y", ["a", "twin1", "bent", "twin2", "idle"], level=0.04, copies=199, rng=1)


def test_the_tree_names_columns_and_keeps_twins_together(found):
    assert found.subgroups == [("a",), ("twin1", "twin2"), ("bent",)]
    assert (found.table["pvalue"] <= 0.04).tolist() == [True, False, True, False, False]
    assert "twin1, twin2: significant together" in str(found)


def test_the_share_is_near_the_true_one(found):
    """The target adds 1 + 1 + 2 of a variance of 6."""
    assert 0.4 < found.importance.lower < found.importance.estimate < 0.78


def test_a_curve_is_drawn_though_its_slope_is_none(found):
    ax = found.plot(Figure().subplots(), column="bent")
    curve = ax.lines[-1].get_ydata()
    assert min(curve[0], curve[-1]) > curve[len(curve) // 2] + 3
    assert "The effect of 'bent' is significant" in found.notes[-1]
    with pytest.raises(mscrt.InputError, match="Did you mean 'bent'"):
        found.plot(column="bend")


def test_the_result_is_shown_and_saved(found):
    assert "each on its own (not simultaneous)" in " ".join(str(found.summary()).split())
    assert "<td>twin2</td>" in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["table"][0]["column"] == "a"
    loaded = pickle.loads(pickle.dumps(found))
    assert loaded.to_dict() == found.to_dict()
    assert [label.get_text() for label in loaded.plot(Figure().subplots()).get_yticklabels()] == list(found.test.target)
    assert loaded.plot(Figure().subplots(), column="a").lines


def test_the_interval_tends_to_that_of_least_squares():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(1000, 3)) + rng.normal(size=(1000, 1))
    y = X @ [0.5, 1, -1] + rng.normal(size=1000)
    row, fit = mscrt.explain(X, y, 0, family="mvn", **QUICK).table.iloc[0], sm.OLS(y, sm.add_constant(X)).fit()
    expected = [fit.params[1], *fit.conf_int()[1]]
    # Each end has a Monte Carlo error of 0.09 standard errors, and the sandwich adds 0.08.
    assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(expected, abs=0.45 * fit.bse[1])


def test_the_interval_follows_the_units_and_a_shift_of_the_slope(abc):
    def interval(frame):
        return mscrt.explain(frame, "y", "a", copies=99, **QUICK).table[["estimate", "lower", "upper"]].to_numpy()

    moved = abc.assign(y=1e3 * (abc["y"] + 50 * abc["a"]) + 1e6, a=abc["a"] / 10 + 7)
    assert interval(moved) / 1e4 - 50 == pytest.approx(interval(abc), abs=1e-4)


def test_the_test_is_that_of_crt_and_a_seed_repeats_the_run_on_any_threads(abc):
    first = mscrt.explain(abc, "y", ["a", "b"], statistic="lm-ssr")
    assert first.test.to_dict() == mscrt.crt(abc, "y", ["a", "b"], statistic="lm-ssr", rng=first.seed).to_dict()
    assert (
        mscrt.explain(abc, "y", ["a", "b"], statistic="lm-ssr", rng=first.seed, n_jobs=2).to_dict() == first.to_dict()
    )


def test_a_factor_has_a_row_for_each_level_but_the_first():
    rng = np.random.default_rng(2)
    arm = rng.choice(["control", "high", "low"], 240)
    y = 3 * (arm == "high") + rng.normal(size=240)
    found = mscrt.explain(pd.DataFrame({"arm": arm}), y, "arm", level=0.01, **QUICK)
    table = found.table
    assert table[["level", "reference"]].to_numpy().tolist() == [["high", "control"], ["low", "control"]]
    differences = [y[arm == level].mean() - y[arm == "control"].mean() for level in table["level"]]
    assert table["estimate"].tolist() == pytest.approx(differences, abs=0.02)
    assert (table["pvalue"] <= 0.01).tolist() == [True, False]
    assert (found.subgroups, found.validity) == ([("arm",)], "model-free")
    assert len(found.plot(Figure().subplots(), column="arm").get_xticklabels()) == 3


def test_a_binary_response_gets_an_approximate_odds_ratio(abc):
    found = mscrt.explain(abc.assign(y=abc["y"] > 0), "y", "b", copies=19, **QUICK)
    fit = sm.Logit(abc["y"] > 0, sm.add_constant(abc[list("abc")])).fit(disp=0)
    assert found.table["estimate"][0] == pytest.approx(np.exp(fit.params["b"]))
    assert (found.scale, found.exact_intervals) == ("odds ratio", False)
    assert "(not simultaneous), approximate" in str(found.summary())


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"a": lambda frame: frame["b"] - frame["c"]}, {}),
        ({"y": lambda frame: frame["a"] > 0}, {}),
        ({}, {"copies": 19}),
    ],
    ids=["determined", "separated", "too few copies"],
)
def test_an_unbounded_interval_says_so(abc, change, options):
    found = mscrt.explain(abc.assign(**change), "y", "a", **{"copies": 39} | options | QUICK)
    assert (found.table["interval"][0], found.table["upper"][0]) == ("unbounded", np.inf)
    assert "The interval of 'a' is unbounded" in found.notes[-1]
    assert any("too few" in warning for warning in found.warnings) == bool(options)
    assert found.to_dict()["table"][0]["upper"] == "inf"
    found.plot(Figure().subplots()).figure.draw_without_rendering()


def test_ratios_for_a_small_unit_show_their_digits_and_those_for_a_huge_one_are_refused(abc):
    found = mscrt.explain(abc.assign(y=abc["y"] > 0, b=1e4 * abc["b"]), "y", "b", copies=19, **QUICK)
    assert len(set(str(found).split()[-4:-1])) == 3
    with pytest.raises(mscrt.InputError, match="one unit of 'b'.*Multiply"):
        mscrt.explain(abc.assign(y=abc["y"] > 0, b=1e-4 * abc["b"]), "y", "b", copies=19, **QUICK)


def test_the_bound_is_zero_unless_the_test_rejects(abc):
    found = mscrt.explain(abc, "y", "b", statistic=lambda target, given, y: 0, copies=39, rng=1)
    assert found.importance.lower == 0 < 0.2 < found.importance.estimate


@pytest.mark.parametrize("verb", [mscrt.explain, mscrt.calibrate])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": ["y", "c"]}, "multivariate response.*one at a time"),
        ({"y": list("pqr") * 33 + ["p"]}, "multiclass response.*one class"),
        ({"level": 1}, "level must lie"),
        ({"copies": "many"}, "copies must be"),
        ({"registry": mscrt.Registry(["gaussian", "glm"])}, "needs a model of the response.*regression"),
    ],
)
def test_bad_input_is_refused(abc, verb, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        verb(abc, **{"y": "y", "target": "a"} | options)


def test_a_sampler_of_the_whole_target_is_refused_for_its_parts(abc):
    family = mscrt.family("classic", sampler=lambda given, rng: rng.normal(size=(100, 2)))
    with pytest.raises(mscrt.InputError, match="cannot test the part 'a'.*crt tests the target as a whole"):
        mscrt.explain(abc, "y", ["a", "b"], family=family, copies=19, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["curved", "shared spread"])
def test_intervals_cover_where_least_squares_fails(design):
    """Each bound on our misses fails correct code with the chance FALSE_ALARM."""
    ours, _, theirs, _ = np.array([effects.slope_interval(seed, design) for seed in range(1000, 1100)]).T
    assert (1 - ours).sum() <= stats.binom.isf(FALSE_ALARM, 100, 0.05) < (1 - theirs).sum()


def test_long_names_that_differ_in_the_middle_keep_apart_in_the_plot(abc):
    names = {each: f"serum concentration of the metabolite {each} at the baseline visit (mg/dL)" for each in "ab"}
    found = mscrt.explain(abc.rename(columns=names), "y", list(names.values()), statistic="lm-ssr", copies=39, rng=0)
    first, second = (label.get_text() for label in found.plot(Figure().subplots()).get_yticklabels())
    assert ("lite a at" in first, "lite b at" in second, len(first) < 40) == (True, True, True)


def test_a_part_that_no_family_serves_is_refused_before_any_test(abc):
    family = having(unsupported=lambda self, layout: "it needs two" * ([c.name for c in layout.target] == ["c"]))
    with pytest.raises(mscrt.InputError, match="cannot test the part 'c'.*it needs two"):
        mscrt.explain(abc, "y", ["a", "c"], family=family, statistic=lambda *_: 1 / 0)
