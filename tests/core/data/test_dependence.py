"""`clusters=` and `time=` in each of their spellings, and in each function and command that tests."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_core.hookspecs import Structure
from mscrt_core.sklearn import GroupSelector
from tests.benchmarks.dependence import series, visits
from tests.notebook import Permute, covariance, having

VISITS, SERIES = visits(np.random.default_rng(0), 0.6), series(np.random.default_rng(0), 0.6, rows=120)
PANEL = series(np.random.default_rng(0), 0.6, units=8, rows=25)
DECLARED = [(VISITS, {"clusters": "subject"}), (SERIES, {"time": "day"})]
DECLARED += [(PANEL, {"clusters": "subject", "time": "day"})]
QUICK = {"statistic": "lm-ssr", "copies": 19, "rng": 0}


def run(frame, **options):
    return mscrt.crt(frame, "y", "x", **(QUICK | options))


def structure_of(frame, **options):
    seen = []
    family = having(structures=("clusters", "time", "panel"), unsupported=lambda self, layout: seen.append(layout))
    run(frame, family=family, statistic=covariance, **options)
    return seen[0].structure


@pytest.mark.parametrize(
    "spell", [list, np.asarray, pl.Series, lambda s: s.astype(str), lambda s: s.astype("category")]
)
def test_clusters_may_be_a_column_or_values(spell):
    result = run(VISITS.drop(columns="subject"), clusters=spell(VISITS["subject"]))
    np.testing.assert_array_equal(result.null_distribution, run(VISITS, clusters="subject").null_distribution)


@pytest.mark.parametrize(
    "times",
    [
        0.1 * np.arange(120) + 1990,
        *(pd.date_range("2001-03-01", periods=120, freq=step) for step in ("D", "B", "W", "MS", "QE", "15min")),
        pd.date_range("2001-03-01", periods=120, tz="Europe/Paris"),
        pd.date_range("2001-03-24", periods=120, freq="h", tz="Europe/Paris"),
        pd.date_range("2001-03-01", periods=120).strftime("%Y-%m-%d"),
        pd.date_range("2001-03-01", periods=120, freq="B", tz="Europe/Paris").map(pd.Timestamp.isoformat),
        pd.period_range("2001", periods=120, freq="M"),
    ],
)
def test_even_times_of_any_kind_are_one_step_apart(times):
    assert structure_of(SERIES.assign(day=times), time="day").history.tolist() == list(range(120))


@given(st.sets(st.integers(0, 119), max_size=30))
def test_a_gap_breaks_the_chain(dropped):
    kept, history = sorted(set(range(120)) - dropped), {}
    for day in kept:
        history[day] = history.get(day - 1, -1) + 1
    assert structure_of(SERIES.iloc[kept], time="day").history.tolist() == list(history.values())


def test_a_row_that_is_dropped_leaves_a_gap():
    frame = SERIES.assign(z=SERIES["z"].mask(SERIES["day"] == 50))
    assert structure_of(frame, time="day", missing="drop").history[49:52].tolist() == [49, 0, 1]


@pytest.mark.parametrize(("frame", "options"), DECLARED[1:])
def test_a_series_may_come_in_any_order(frame, options):
    order = np.random.default_rng(0).permutation(len(frame))
    shuffled, plain = run(frame.iloc[order], **options), run(frame, **options)
    np.testing.assert_array_equal(shuffled.null_distribution, plain.null_distribution)
    copies = [mscrt.sample_copies(each, "x", copies=2, rng=0, **options) for each in (frame, frame.iloc[order])]
    np.testing.assert_array_equal(copies[0][:, order], copies[1])


def test_changes_are_those_of_pandas():
    values, grouped = PANEL[["x", "z"]], PANEL.groupby("subject")[["x", "z"]]
    clusters, time = PANEL["subject"].to_numpy(), PANEL["day"].to_numpy(float)
    np.testing.assert_allclose(Structure(clusters).changes(values.to_numpy()), values - grouped.transform("mean"))
    np.testing.assert_allclose(Structure(clusters, time).changes(values.to_numpy()), grouped.diff().fillna(0))


REFUSALS = {
    "'day' holds 0 more than once.*clusters=": lambda: run(PANEL, time="day"),
    "more than once in one cluster": lambda: run(PANEL, time="day", clusters=PANEL["subject"] // 2),
    "all rows in one cluster": lambda: run(SERIES, clusters=np.zeros(120)),
    "Did you mean 'subject'": lambda: run(VISITS, clusters="Subject"),
    "one value for each of the 120 rows": lambda: run(SERIES, time=np.arange(119)),
    "index of time differs": lambda: run(SERIES, time=SERIES["day"][::-1]),
    "both name 'day'": lambda: run(SERIES, time="day", clusters="day"),
    "target names 'x', which is also named by time=": lambda: run(SERIES, time="x"),
    "'y' is both the response and named by clusters=": lambda: run(VISITS, clusters="y"),
    "'subject' has 1 missing value": lambda: run(VISITS.assign(subject=VISITS["subject"].shift()), clusters="subject"),
    "'03/04/2020', which is neither a number nor a date": lambda: run(SERIES, time=["03/04/2020"] * 120),
    "lags counts steps in time": lambda: run(VISITS, clusters="subject", lags=1),
    "lags must be a whole number": lambda: run(SERIES, time="day", lags=-1),
    "lags=40 leaves too few usable rows": lambda: run(SERIES, time="day", lags=40),
    "unlabeled rows must be independent": lambda: run(SERIES, time="day", unlabeled=SERIES),
    "'mvn'.*does not handle clusters=": lambda: run(VISITS, clusters="subject", family="mvn"),
    "'Permute'.*does not handle time=": lambda: run(SERIES, time="day", family=Permute()),
    "'clustered'.*does not handle": lambda: run(PANEL, clusters="subject", time="day", family="clustered"),
    "'serial'.*Pass time=": lambda: run(SERIES, family="serial"),
    "none that is loaded handles time=": lambda: run(SERIES, time="day", registry=mscrt.Registry(["gaussian", "glm"])),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(message):
    with pytest.raises(mscrt.InputError, match=message):
        REFUSALS[message]()


@pytest.mark.parametrize(
    ("case", "hypothesis", "assumption"),
    [
        (DECLARED[0], "within the clusters of subject", "The clusters are independent, and the target is an"),
        (DECLARED[1], "as whole series over day", "one series, and the target is a Gaussian autoregression of order"),
        (DECLARED[2], "clusters of subject, as whole series over day", "The clusters are independent series"),
    ],
)
def test_the_result_says_what_was_tested_and_assumed(case, hypothesis, assumption):
    result = pickle.loads(pickle.dumps(run(case[0], **case[1])))
    assert (result.given, result.validity) == (("z",), "model")
    assert hypothesis in str(result).replace("\n", " ") or hypothesis in result.hypothesis
    assert assumption in result.assumption


@pytest.mark.parametrize(("frame", "options"), DECLARED)
def test_the_commands_agree_with_python(frame, options, tmp_path):
    def printed(line):
        flags = [part for option, name in options.items() for part in (f"--{option}", name)]
        result = CliRunner().invoke(main, [*line.split(), str(tmp_path / "data.csv"), *flags, "--seed", "0", "--json"])
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    (frame := frame.round(4)).to_csv(tmp_path / "data.csv", index=False)
    test = printed("test --response y --target x --statistic lm-ssr --copies 19")
    assert test["statistic"] == pytest.approx(run(frame, **options).statistic)
    assert test["family"] == ("serial" if "time" in options else "clustered")
    assert printed("select --response y --procedure holm --copies 99")["selected"] == ["z", "x"]


@pytest.mark.parametrize(("frame", "options"), DECLARED)
def test_a_selector_never_keeps_the_declared_columns(frame, options):
    selector = GroupSelector(procedure="holm", copies=99, random_state=0, **options)
    assert selector.fit(frame.drop(columns="y"), frame["y"]).get_feature_names_out().tolist() == ["z", "x"]


@pytest.mark.parametrize(("frame", "options"), DECLARED)
def test_a_graph_is_checked_on_dependent_rows(frame, options):
    check = mscrt.goodness_of_fit(frame, [("x", "z"), ("y", "z")], copies=99, rng=0, **options)
    assert (check.pvalue, set(check.missing_edges[0])) == (0.01, {"x", "y"})


def test_a_resume_file_knows_the_structure(tmp_path):
    options = QUICK | {"resume": tmp_path / "run.jsonl", "procedure": "holm"}
    first = mscrt.select_groups(SERIES, "y", time="day", **options)
    assert mscrt.select_groups(SERIES, "y", time="day", **options).table.equals(first.table)
    for other in ({"exclude": "day"}, {"time": "day", "lags": 1}):
        with pytest.raises(mscrt.InputError, match="other data"):
            mscrt.select_groups(SERIES, "y", **other, **options)
