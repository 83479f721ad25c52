"""What can still go wrong once rows are declared to depend on each other is repaired, and the advice works."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mscrt_core as mscrt
from mscrt_plugins.checks._labels import _is_coded


def run(frame, **options):
    return mscrt.crt(frame, "y", "x", **({"copies": 99, "rng": 0} | options))


def test_a_crossed_factor_that_was_left_out_is_named():
    rng, (person, item) = np.random.default_rng(0), np.divmod(np.arange(480), 16)
    y = rng.normal(size=30)[person] + rng.normal(size=16)[item] + rng.normal(size=480)
    frame = pd.DataFrame({"x": item % 2, "y": y, "person": person, "item": [f"i{k}" for k in item]})
    assert "clusters=['person', 'item']" in run(frame, given=[], clusters="person").repairs[0]
    assert run(frame, given=[], clusters=["person", "item"]).repairs == ()


def test_a_factor_above_the_clusters_is_named():
    rng, room, school = np.random.default_rng(0), np.arange(240) // 4, np.arange(240) // 20
    y = 2 * rng.normal(size=12)[school] + rng.normal(size=240)
    frame = pd.DataFrame({"x": school % 2, "y": y, "room": room, "school": school})
    assert "clusters=['room', 'school']" in run(frame, given=[], clusters="room").repairs[0]
    assert run(frame, given=[], clusters=["room", "school"]).repairs == ()


def test_labels_that_restart_in_each_arm_are_told_from_a_crossover():
    rng, person = np.random.default_rng(0), np.tile(np.arange(40), 6)
    X = pd.DataFrame({"x": person // 20, "id": person % 20, "y": rng.normal(size=40)[person] + rng.normal(size=240)})
    remedy = re.search(r"several people.*clusters=(X.groupby\(.*\).ngroup\(\))", run(X, clusters="id").repairs[0])
    assert remedy[1] == "X.groupby(['id', 'x']).ngroup()"
    assert run(X, given=[], clusters=X.groupby(["id", "x"]).ngroup()).repairs == ()
    crossover = X.assign(y=X["y"] / 2 + 2 * rng.normal(size=20)[X["id"]])
    assert run(crossover, clusters="id").repairs == ()


@pytest.mark.parametrize(
    ("rows", "words"), [(slice(120, None), "step at row 120"), (slice(50, 53), "row 50 to row 52")]
)
def test_a_shock_that_two_series_share_is_named(rows, words):
    shock = np.zeros(200)
    shock[rows] = 1
    x, y = 6 * shock + lfilter([1], [1, -0.3], np.random.default_rng(0).standard_normal((2, 200)))
    frame, options = pd.DataFrame({"x": x, "y": y}), {"time": np.arange(200), "statistic": "lm-ssr"}
    assert words in run(frame, **options).repairs[0]
    assert run(frame.assign(shock=shock), **options).repairs == ()
    assert run(frame.assign(y=x + y), **options).repairs == ()


def test_the_model_is_checked_in_a_series():
    z, one, other = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((3, 300)))
    frame = pd.DataFrame({"z": z, "x": 2 * np.sin(4 * z) + one, "y": 2 * np.sin(4 * z) + other})
    assert "both follow" in run(frame, time=np.arange(300), family="serial", statistic="lm-ssr").warnings[0]
    assert run(frame, time=np.arange(300)).warnings == ()


def test_a_target_that_is_the_time_is_not_sent_to_time():
    rng, (subject, day) = np.random.default_rng(0), np.divmod(np.arange(180), 10)
    frame = pd.DataFrame(
        {"x": day, "y": day * rng.normal(1, 0.7, 18)[subject] + rng.normal(size=180), "subject": subject}
    )
    (warning,) = run(frame, clusters="subject").repairs
    assert "first and last row" in warning
    assert "time=" not in warning
    mended = run(frame[frame["x"] % 9 == 0], clusters="subject")
    assert (mended.pvalue, mended.repairs) == (0.01, ())


def test_a_column_that_hardly_varies_within_clusters_is_pointed_out():
    rng, person = np.random.default_rng(0), np.arange(200) // 5
    age = rng.uniform(20, 70, 40)[person]
    frame = pd.DataFrame({"x": age + rng.normal(0, 0.03, 200), "y": age / 15 + rng.normal(size=200), "person": person})
    assert "evidence='both'" in run(frame, clusters="person", evidence="within").warnings[0]
    assert run(frame, clusters="person").pvalue == 0.01


def test_a_measurement_is_never_advised_as_a_label():
    rng, person = np.random.default_rng(0), np.random.default_rng(1).permutation(300) // 10
    x, y = 2 * rng.normal(size=(2, 30))[:, person] + rng.normal(size=(2, 300))
    frame = pd.DataFrame({"x": x, "y": y, "weight": rng.normal(75, 12, 30).round()[person]})
    frame["height"] = rng.normal(170, 9, 30).round()[person]
    assert "name the column of IDs" in run(frame, given=[]).repairs[0]
    assert "clusters='who'" in run(frame.assign(who=person), given=[]).repairs[0]


def test_codes_are_told_from_measurements():
    rng = np.random.default_rng(0)
    codes = [np.arange(1, 28), rng.integers(1000, 9999, 80), np.arange(1990, 2020)]
    measured = [rng.normal(140, 20, 300).round(), rng.lognormal(size=300).round(1), rng.integers(20, 70, 300)]
    assert [_is_coded("c", each) for each in (*codes, *measured)] == [True] * 3 + [False] * 3
    assert _is_coded("SubjectID", np.array([3, 70, 71, 1000]))
