import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import mscrt_core as mscrt
from tests.notebook import Permute, covariance, register


def select(X, path, **options):
    return mscrt.select_groups(X, "y", resume=path, **({"statistic": "lm-ssr", "copies": 99} | options))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "progress.jsonl"


def test_a_cut_file_goes_on_with_its_own_seed(abc, path):
    whole, content = select(abc, path), path.read_bytes()
    path.write_bytes(content[:-300])
    assert select(abc, path).to_dict() == whole.to_dict()
    assert path.read_bytes() == content


def test_finished_groups_are_not_run_again(abc, path):
    select(abc, path)
    header, first, *rest = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, json.dumps(json.loads(first) | {"pvalue": 0.123}) + "\n", *rest]))
    assert select(abc, path, procedure="by").pvalues[0] == 0.123


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rng": 2}, "seed was 1, not 2"),
        ({"marginal": True}, "marginal was False, not True"),
        ({"copies": 199}, "copies was 99"),
        ({"statistic": "maxcor"}, "statistic was lm-ssr"),
        ({"family": mscrt.family("mvn")}, "family was auto"),
        ({"groups": [["a", "b"]]}, "other data, groups or graph"),
        ({"graph": mscrt.band_graph(list("abc"), 1)}, "other data, groups or graph"),
    ],
)
def test_other_options_are_refused(abc, path, change, message):
    select(abc, path, rng=1)
    content = path.read_bytes()
    with pytest.raises(mscrt.InputError, match=message):
        select(abc, path, **change)
    assert path.read_bytes() == content


@pytest.mark.parametrize("column", ["a", "y"])
def test_other_data_are_refused(abc, path, column):
    select(abc, path)
    abc.loc[50, column] += 1e-9
    with pytest.raises(mscrt.InputError, match="other data"):
        select(abc, path)


def test_functions_are_told_apart_by_their_code_and_constants(abc, path):
    def power(exponent):
        return lambda x, _, y: abs(y @ x[:, 0] ** exponent)

    assert select(abc, path, statistic=power(1)).pvalues == select(abc, path, statistic=power(1)).pvalues
    with pytest.raises(mscrt.InputError, match="other options"):
        select(abc, path, statistic=power(2))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("my notes", "not a record of a selection"),
        ('{"format": "mscrt-select", "version": 99}\n', "version 99"),
        ('{"format": "mscrt-select", "version": 1}\n', "damaged at line 1"),
    ],
)
def test_a_foreign_file_is_refused_and_kept(abc, path, content, message):
    path.write_text(content)
    with pytest.raises(mscrt.InputError, match=message):
        select(abc, path)
    assert path.read_text() == content


def test_a_file_of_format_1_opens(path):
    """A saved file must open in every later release: keep this text as it is."""
    path.write_text(
        '{"format": "mscrt-select", "version": 1, "seed": 7, "data": '
        '"a7b6aa24ed87bd71611ea0eebba7183498be4daa9ee72b34ebd8c6281dacb625", "options": {"family": "auto", '
        '"statistic": "lm-ssr", "copies": 99, "sweeps": 3, "early_stop": 20}}\n'
        '{"group": 0, "pvalue": 0.03, "randomized_pvalue": 0.025, "copies": 99, "exact": true, "mobility": 1.0, '
        '"family": "mvn", "statistic_name": "lm-ssr", "assumption": "A sentence.", "warnings": []}\n'
    )
    chosen = select(pd.DataFrame({"a": [1.0, 2, 4, 8, 3], "y": [2.0, 3, 5, 7, 1]}), path)
    assert (chosen.seed, chosen.pvalues, chosen.selected) == (7, (0.025,), ["a"])
    assert (chosen.validity, chosen.tests[0].notes) == ("model", ())
    assert "1 result from another release" in chosen.notes[-1]


@pytest.mark.slow
def test_a_killed_command_resumes_to_the_same_answer(tmp_path, path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 41))).add_prefix("x").rename(columns={"x40": "y"})
    frame.to_csv(tmp_path / "data.csv", index=False)
    command = [sys.executable, "-m", "mscrt_core.cli", "select", tmp_path / "data.csv", "--response", "y", "--json"]
    command += ["--statistic", "lm-ssr", "--early-stop", "1000", "--seed", "1", "--resume", path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and (not path.exists() or path.read_bytes().count(b"\n") < 3):
            time.sleep(0.005)
        process.kill()
    assert 3 <= path.read_bytes().count(b"\n") < 41
    expected = mscrt.select_groups(frame, "y", statistic="lm-ssr", early_stop=1000, rng=1)
    assert json.loads(subprocess.check_output(command))["pvalues"] == list(expected.pvalues)


def test_a_marginal_file_resumes_with_its_own_given_columns_only(abc, path):
    options = {"groups": [["a", "b"], ["c"]], "marginal": True, "given": "a"}
    whole = select(abc, path, **options)
    assert select(abc, path, **options).to_dict() == whole.to_dict()
    for change, message in [({"given": "b"}, "other given columns"), ({"marginal": False}, "marginal was True")]:
        with pytest.raises(mscrt.InputError, match=message):
            select(abc, path, **(options | change))


@pytest.mark.parametrize("grade", ["perfect", "approximate"])
def test_a_validity_that_cannot_be_is_damage(abc, path, grade):
    select(abc, path, family="mvn")
    path.write_text(path.read_text().replace('"validity": "model"', f'"validity": "{grade}"'))
    with pytest.raises(mscrt.InputError, match="damaged at line 2"):
        select(abc, path, family="mvn")


SOURCE = """
import numpy as np
POWER, COLUMNS = 1, {"a", "b"}
def shape(x): return x ** POWER
def function(x, given, y): return abs(y @ shape(x[:, 0])) * len(COLUMNS)
class Statistic:
    SCALE = 1
    def prepare(self, context, rng):
        return lambda each: self.SCALE * np.abs(shape(each[:, :, 0]) @ context.response.values)
"""


@pytest.mark.parametrize(
    ("statistic", "old", "new"),
    [
        *((each, *change) for each in ("function", "Statistic()") for change in [("= 1,", "= 2,"), ("x **", "x *")]),
        ("function", ', "b"}', "}"),
        ("Statistic()", "SCALE = 1", "SCALE = -1"),
        ("Statistic()", "np.abs", "np.square"),
    ],
)
def test_changed_code_or_globals_are_refused(abc, path, statistic, old, new):
    def defined(source):
        exec(source, scope := {"__name__": "notebook"})
        return eval(statistic, scope)

    assert select(abc, path, statistic=defined(SOURCE)).pvalues == select(abc, path, statistic=defined(SOURCE)).pvalues
    with pytest.raises(mscrt.InputError, match="other code"):
        select(abc, path, statistic=defined(SOURCE.replace(old, new)))


@pytest.mark.parametrize(("roles", "entry"), [("families", Permute()), ("statistics", mscrt.statistic("maxcor"))])
def test_another_choice_of_auto_is_refused(abc, path, roles, entry):
    select(abc, path, statistic="auto")
    with pytest.raises(mscrt.InputError, match="when auto took.*it is 'newer'"):
        select(abc, path, statistic="auto", registry=register(mscrt.Registry(), roles, "newer", entry, priority=999))


def test_an_estimator_with_a_nan_parameter_resumes(abc, path):
    def distilled():
        return mscrt.statistic("distill", first=make_pipeline(SimpleImputer(), Ridge()), second="lm-ssr")

    assert select(abc, path, statistic=distilled()).pvalues == select(abc, path, statistic=distilled()).pvalues


def test_an_object_that_refers_to_itself_resumes(abc, path):
    class Knot(Permute):
        def __init__(self):
            self.me, self.kin = self, [self, {"again": self}]

    assert select(abc, path, family=Knot()).pvalues == select(abc, path, family=Knot()).pvalues


def test_a_second_run_cannot_use_the_file_meanwhile(abc, path):
    def meddling(x, given, y):
        with pytest.raises(mscrt.InputError, match="Another run is using"):
            select(abc, path)
        return covariance(x, given, y)

    assert len(select(abc, path, statistic=meddling, copies=1).tests) == 3


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=3
)


@settings(max_examples=150, deadline=5000)
@given(st.integers(0, 2), st.integers(0, 20), JSON, st.binary(max_size=2), st.floats(0, 4))
@pytest.mark.slow
def test_any_damage_gives_a_selection_or_an_input_error(tmp_path_factory, line, key, value, junk, place):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=list("aby"))
    select(frame, whole := tmp_path_factory.getbasetemp() / "whole.jsonl", statistic="maxcor")
    assert len(select(frame, whole, statistic="maxcor").pvalues) == 2
    records = [json.loads(each) for each in whole.read_text().splitlines()]
    records[line][list(records[line])[key % len(records[line])]] = value
    content = "".join(json.dumps(each) + "\n" for each in records).encode()
    (path := whole.with_name("damaged.jsonl")).write_bytes(
        content[: (at := int(place * len(content)))] + junk + content[at:]
    )
    try:
        chosen = select(frame, path, statistic="maxcor")
    except mscrt.InputError:
        return
    assert str(chosen)
    json.dumps(chosen.to_dict(), allow_nan=False)
