"""Declaring rates, grades, events, causes and entries: what is read, what is refused, and what a plugin is shown."""

import json

import numpy as np
import pandas as pd
import pytest
from attrs import frozen
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

import mscrt_core as mscrt
from mscrt_core.engine import Options, load

ROWS = 30
GRADES = ["mild", "moderate", "grave"]


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {
        "x": rng.normal(size=ROWS),
        "n": rng.poisson(2, ROWS),
        "years": rng.uniform(1, 2, ROWS),
        "entry": rng.random(ROWS),
        "end": ["alive", "relapse", "death"] * 10,
        "died": [0, 1] * 15,
        "status": ["case", "control", "control"] * 10,
        "grade": pd.Categorical(GRADES * 10, GRADES, ordered=True),
    }
    return pd.DataFrame(columns, index=range(100, 100 + ROWS))


def study(table, y, **options):
    return load(table, y, {"target": "x"}, Options.of({"given": [], **options}))


def run(table, y, **options):
    return mscrt.crt(table, y, "x", **{"given": [], "statistic": "maxcor", "copies": 19, "rng": 0} | options)


def test_an_ordered_categorical_is_ordinal_in_its_own_order(table):
    for y in ("grade", table["grade"], table["grade"].array, mscrt.response("grade", "ordinal")):
        response = study(table, y).response
        assert (response.kind, response.levels, response.values[:3].tolist()) == ("ordinal", tuple(GRADES), [0, 1, 2])
    assert study(table, mscrt.response("grade", "multiclass")).response.kind == "multiclass"
    assert "'mild', 'moderate', 'grave'" in repr(run(table, "grade"))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-20, 120), min_size=3, max_size=6, unique=True), st.sampled_from(["{}", "{} points", None]))
def test_grades_ascend_by_their_numbers(numbers, label):
    values = np.resize(numbers, ROWS)
    y = values if label is None else [label.format(each) for each in values]
    response = study({"x": range(ROWS)}, mscrt.response(y, "ordinal")).response
    assert np.array_equal(np.sort(numbers)[response.values.astype(int)], values)


@pytest.mark.parametrize("dtype", [str, "category"])
def test_the_alphabet_is_no_order_of_grades(table, dtype):
    with pytest.raises(mscrt.InputError, match="'grade' holds the text .* order is unknown"):
        study(table, mscrt.response(table["grade"].astype(str).astype(dtype), "ordinal"))


def test_the_event_is_named_and_counted(table):
    factor = pd.Categorical(table["status"], ["control", "case"])
    for y, event, events in (("status", "control", 20), (mscrt.response("status", event="case"), "case", 10)):
        result = run(table, y)
        assert (result.event, result.events, result.to_dict()["event"]) == (event, events, event)
        assert f"{events} events, where status is {event!r}" in repr(result)
    assert run(table, factor).event == "case"
    assert run(table, mscrt.response("died", event="0")).event == 0
    selection = mscrt.select_groups(table[["x", "years"]], factor, statistic="maxcor", copies=19, rng=0)
    assert (selection.event, selection.events) == ("case", 10)
    assert "10 events" in repr(selection)


def test_the_order_of_the_rows_does_not_pick_the_event(table):
    polars = pytest.importorskip("polars")
    for rows in (table, table[::-1]):
        frame = polars.DataFrame({"x": rows["x"].tolist(), "y": rows["status"].tolist()})
        assert run(frame.cast({"y": polars.Categorical}), "y").event == "control"


def test_other_causes_are_censored(table):
    for cause, events in (("relapse", [0, 1, 0]), (["relapse", "death"], [0, 1, 1])):
        assert study(table, mscrt.survival("years", "end", cause=cause)).response.event[:3].tolist() == events
    assert run(table, mscrt.survival("years", "end", cause="relapse")).event == "relapse"


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_a_labelled_column_is_an_event(table, tmp_path, suffix):
    pyreadstat = pytest.importorskip("pyreadstat")
    write, path = (pyreadstat.write_dta if suffix == ".dta" else pyreadstat.write_sav), tmp_path / f"trial{suffix}"
    write(table[["x", "years", "died"]], str(path), variable_value_labels={"died": {0: "Survived", 1: "Died"}})
    plain = run(table, mscrt.survival("years", "died"))
    for frame in (mscrt.read_table(path), *([pd.read_stata(path)] if suffix == ".dta" else [])):
        result = run(frame, mscrt.survival("years", "died"))
        assert (result.event, result.statistic) == ("Died", pytest.approx(plain.statistic))
        assert run(frame, "died").event == "Died"


@pytest.mark.parametrize(
    ("column", "value", "y", "message"),
    [
        ("years", 0, mscrt.response("n", exposure="years"), "exposure 'years' must be positive.* rows 103, 107"),
        ("years", -1, mscrt.response("n", exposure="years"), "exposure 'years' must be positive.* rows 103, 107"),
        ("n", -1, mscrt.response("n", exposure="years"), "count 'n' holds -1.* rows 103, 107"),
        ("entry", 5, mscrt.survival("years", "died", start="entry"), "before the entry 'entry' in rows 103, 107"),
        ("died", 2, mscrt.survival("years", "died"), "holds 2 in rows 103, 107. .*cause="),
        ("status", "Case", mscrt.response("status", event="case"), "'Case', stand in rows 103, 107"),
        ("x", 0, mscrt.response("status", event="Case"), "event is 'Case'.*Did you mean 'case'"),
        ("x", 0, mscrt.survival("years", "end", cause="stroke"), "cause is 'stroke'.*'alive', 'death', 'relapse'"),
        ("x", 0, mscrt.survival("years", "died", start="years"), "same column"),
        ("x", 0, mscrt.response("n", exposure="end"), "exposure 'end' holds text"),
    ],
)
def test_a_refusal_names_the_rows(table, column, value, y, message):
    table.loc[[103, 107], column] = value
    # A row that is dropped does not shift the names of the others.
    table.loc[101, "x"] = np.nan
    with pytest.raises(mscrt.InputError, match=message):
        study(table, y, missing="drop")


def test_a_row_with_no_time_at_risk_may_only_be_censored(table):
    y = mscrt.survival("years", "died", start="entry")
    table.loc[100, "entry"] = table.loc[100, "years"]
    assert study(table, y).response.matrix[0, 0] == 0
    table.loc[101, "entry"] = table.loc[101, "years"]
    with pytest.raises(mscrt.InputError, match="falls on the entry 'entry' in row 101"):
        study(table, y)


def test_options_that_contradict_the_kind_are_refused():
    for kind, options in (("binary", {"exposure": "t"}), ("count", {"event": 1}), (None, {"event": [0, 1]})):
        with pytest.raises(mscrt.InputError, match=next(iter(options))):
            mscrt.response("y", kind, **options)


def test_clusters_are_subjects_only_where_their_rows_follow_each_other(table):
    y, periods = mscrt.survival("years", "died", start="entry"), np.arange(ROWS) % 2
    table["id"] = np.arange(ROWS) // 2
    assert study(table, y, clusters="id").response.form == "late-entry"
    table = table.assign(entry=periods * 1.0, years=periods + np.where(periods, table["years"], 1))
    found = study(table, y, clusters="id")
    assert (found.response.form, found.structure) == ("start-stop", None)
    with pytest.raises(mscrt.InputError, match="does not take start-stop rows"):
        run(table, y, clusters="id")
    with pytest.raises(mscrt.InputError, match="one column in clusters="):
        study(table, y, clusters=["id", "end"])
    table.loc[105, "entry"] = 0.5
    with pytest.raises(mscrt.InputError, match="must not overlap.* positions 5,"):
        study(table, y, clusters="id")


@frozen
class Released:
    """Knows the first six kinds, and keeps what it is shown."""

    seen: list
    responses = ("continuous", "binary", "multiclass", "count", "survival", "multivariate")

    def prepare(self, context, rng):
        self.seen.append(context.response)
        return lambda candidates: candidates[:, 0, 0]

    def fit_response(self, request):
        self.seen.append(request.response)

    smoothers = log_ratio = predictor = simulator = None


def test_an_ordinal_response_is_shown_only_to_a_statistic_that_takes_it(table):
    seen, codes = [], []
    with pytest.raises(mscrt.InputError, match="does not take an ordinal response"):
        run(table, "grade", statistic=Released(seen))
    run(table, mscrt.response("grade", "multiclass"), statistic=Released(seen))
    assert [each.kind for each in seen] == ["multiclass"]
    run(table, "grade", statistic=lambda x, given, y: codes.append(y[:3].tolist()) or 0.0)
    assert codes[0] == [0, 1, 2]


@pytest.mark.parametrize("name", ["estimator", "distill"])
def test_a_classifier_finds_an_effect_on_an_ordinal_response(name):
    rng = np.random.default_rng(0)
    z, x, noise = rng.normal(size=(3, 90))
    y = mscrt.response(np.digitize(z + 2 * x + noise, [-1, 1]), "ordinal")
    statistic = mscrt.statistic(name, **{"first" if name == "distill" else "estimator": LogisticRegression()})
    assert mscrt.crt({"z": z, "x": x}, y, "x", statistic=statistic, copies=19, rng=0).pvalue == 0.05


@pytest.mark.parametrize("y", [mscrt.response("n", exposure="years"), mscrt.survival("years", "died", start="entry")])
def test_a_released_plugin_is_never_shown_an_exposure_or_a_start(table, y):
    seen = []
    for statistic in (Released(seen), lambda x, given, y: 0.0):
        with pytest.raises(mscrt.InputError, match="does not take a .* with (an exposure|start times)"):
            run(table, y, statistic=statistic)

    class Plugin:
        @mscrt.hookimpl
        def mscrt_register_statistics(self, register):
            register("old", lambda: Released(seen), priority=1000)

        @mscrt.hookimpl
        def mscrt_register_models(self, register):
            register("old", lambda: Released(seen), priority=1000)

    registry = mscrt.Registry()
    registry.register(Plugin())
    table["z"] = np.random.default_rng(1).normal(size=ROWS)
    assert run(table, y, given=["z"], statistic="auto", registry=registry).statistic_name == "omnibus"
    assert seen == []
    run(table, "years", given=["z"], statistic="auto", registry=registry)
    assert len(seen) == 2


@pytest.mark.parametrize(
    ("first", "second", "read_alike_by_0_3"),
    [
        (lambda table: table["grade"].astype(str), lambda table: "grade", True),
        (lambda table: "status", lambda table: pd.Categorical(table["status"], ["control", "case"]), True),
        (lambda table: mscrt.response("n", "continuous"), lambda table: mscrt.response("n", "count"), True),
        (
            lambda table: mscrt.response("n", exposure="years"),
            lambda table: mscrt.response("n", exposure="entry"),
            False,
        ),
        (
            lambda table: mscrt.survival("years", "died"),
            lambda table: mscrt.survival("years", "died", start="entry"),
            False,
        ),
    ],
)
def test_a_resume_file_knows_how_the_response_was_read(table, tmp_path, first, second, read_alike_by_0_3):
    def select(y):
        return mscrt.select_groups(table, y(table), [["x"]], given=[], statistic="maxcor", copies=9, resume=path)

    path = tmp_path / "run.jsonl"
    pvalue = select(first).tests[0].pvalue
    with pytest.raises(mscrt.InputError, match="other data"):
        select(second)
    if read_alike_by_0_3:
        header, line = path.read_text().splitlines()
        header = {key: value for key, value in json.loads(header).items() if key != "release"}
        path.write_text(f"{json.dumps(header)}\n{line}\n")
        assert select(second).tests[0].pvalue == pvalue


def test_a_pvalue_at_the_floor_is_marked_as_a_bound(table):
    floor, other = run(table, table["x"].rename("y")), run(table, "years")
    assert (floor.bound, floor.to_dict()["bound"], other.bound) == (True, True, False)
    assert repr(floor).startswith("p ≤ 0.05 for")
    assert "≤" not in repr(other)
    selection = mscrt.select_groups(table[["x", "years"]], table["x"].rename("y"), procedure="bh", copies=19, rng=0)
    assert "≤ 0.05" in repr(selection)
