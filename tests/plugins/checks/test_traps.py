"""Each trap in a table is repaired or refused, the advice works, and clean tables are left alone."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core.cli import main
from tests.benchmarks import traps
from tests.benchmarks.dependence import series, visits
from tests.support import is_rare


def run(frame, target="x", **options):
    return mscrt.crt(frame, "y", target, **({"copies": 99, "rng": 0} | options))


@pytest.fixture
def command(tmp_path):
    def invoke(frame, flags="", **saving):
        frame.to_csv(tmp_path / "data.csv", **({"index": False} | saving))
        line = f"--response y --target x --copies 99 --seed 0 --json {flags}"
        result = CliRunner().invoke(main, ["test", str(tmp_path / "data.csv"), *shlex.split(line)])
        return result.stderr if result.exit_code else json.loads(result.stdout)

    return invoke


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


MENDED = {
    "-999": (traps.coded_ages, r"'age' holds -999 in 9 rows.*missing_codes=\{'age': \[-999\]\}"),
    "999.9": (lambda rng: traps.coded_ages(rng, 999.9, 1), "'age' holds 999.9 in 1 row,"),
    "-1": (lambda rng: traps.coded_ages(rng, -1), "'age' holds -1 in 9 rows"),
    "a coded response": (traps.coded_response, r"'y' holds -9 .*missing_codes=\{'y': \[-9\]\}"),
}


CODED = {
    "site codes": (lambda rng: traps.sites(rng, 60), r"'site'.*categorical=\['site'\].*clusters='site'"),
    "long codes": (lambda rng: traps.sites(rng, 40, codes=np.arange(1000, 9999)), r"'site'.*clusters='site'"),
    "visits": (lambda rng: shuffled(visits(rng, 0)), "clusters='subject'"),
    "a series": (lambda rng: shuffled(series(rng, 0)), "time='day'"),
}


@pytest.mark.parametrize("name", CODED)
def test_labels_that_were_taken_for_numbers_are_named_and_each_flag_mends_it(name, command):
    make, message = CODED[name]
    frame = make(np.random.default_rng(0))
    (repair,) = run(frame).repairs
    assert re.search(message, repair)
    remedies = re.findall(r"\((--[^)]+)\)", repair)
    assert remedies[-1] == "--independent"
    assert [command(frame, flags)["repairs"] for flags in remedies] in ([[]] * 2, [[]] * 3)


@pytest.mark.parametrize("name", MENDED)
def test_a_code_is_refused_with_the_argument_for_either_reading(name, command):
    make, message = MENDED[name]
    frame = make(np.random.default_rng(0))
    with pytest.raises(mscrt.InputError, match=message) as refusal:
        run(frame)
    assert " ".join(str(refusal.value).split()) in " ".join(command(frame).split())
    coded, _, real = re.findall(r"\((--[^)]+)\)", str(refusal.value))
    assert command(frame, f"{coded} --missing drop")["dropped_rows"]
    for literal in (
        command(frame, real),
        command(frame, coded.rpartition("=")[0] + "='"),
        run(frame, missing_codes=[]).to_dict(),
    ):
        assert (literal["rows"], literal["repairs"], literal["warnings"]) == (len(frame), [], [])
    named = run(frame, family="mvn")
    assert re.search(message, named.warnings[0])
    assert not named.exact


def test_a_code_that_was_not_declared_is_refused_beside_one_that_was():
    frame = traps.coded_ages(np.random.default_rng(0))
    frame.loc[:4, "x"] = 9999
    with pytest.raises(mscrt.InputError, match="'x' holds 9999"):
        run(frame, missing_codes={"age": -999}, missing="drop")
    assert run(frame, missing_codes={"age": -999, "x": []}, missing="drop").dropped_rows == 9


@pytest.mark.parametrize(
    ("counts", "refused"), [([300, 60, 15, 6, 0, 0, 0, 0, 4], False), ([0, 40, 90, 90, 40, 20, 0, 0, 0, 6], True)]
)
def test_the_tail_of_a_count_is_no_code_but_a_9_after_a_scale_is(counts, refused):
    rng = np.random.default_rng(0)
    frame = traps.following(rng, rng.permutation(np.repeat(np.arange(len(counts)), counts)))
    assert traps.outcome(frame, "y", "x", 0)[2] == refused


@pytest.mark.parametrize(
    ("width", "value", "refused"), [(100, 99, True), (101, 99, False), (101, -999, True), (5, -40.125, False)]
)
def test_a_wide_table_is_refused_only_for_a_plain_code_and_none_for_a_floor(width, value, refused):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(150, width + 1)))
    frame.loc[:9, 2] = value
    assert traps.outcome(frame, 0, 1, 0)[2] == refused


def test_a_running_number_that_goes_with_the_response_is_warned_of(command):
    frame = traps.numbered(np.random.default_rng(0))
    assert re.search(r"'id' is a running number.*exclude=\['id'\]", run(frame).warnings[0])
    assert command(frame, "--exclude id")["warnings"] == []


@pytest.mark.parametrize("make", [visits, series])
def test_dependence_shows_in_the_order_of_the_rows(make):
    frame = make(np.random.default_rng(0), 0)[["x", "y", "z"]]
    assert re.search("'x'.*the row before.*time=.*clusters=", run(frame).repairs[0])


def test_the_years_of_a_series_are_not_taken_for_clusters():
    frame = shuffled(series(np.random.default_rng(0), 0, carry=(1.0,)))
    frame["year"] = frame["day"] // 4
    assert "Pass time='day'" in run(frame, given="z").repairs[0]
    assert re.search("close values of 'year'.*time=", run(frame.drop(columns="day"), given="z").repairs[0])


def test_a_column_that_is_left_out_can_still_show_the_clusters():
    frame = shuffled(visits(np.random.default_rng(0), 0))
    frame["subject"] = "p" + frame["subject"].astype(str)
    assert "clusters='subject'" in run(frame, exclude="subject").repairs[0]


def test_dependence_in_the_target_alone_is_harmless_and_gets_no_repair():
    frame = series(rng := np.random.default_rng(0), 0).drop(columns="day")
    assert run(frame.assign(y=frame["z"] + rng.normal(size=len(frame)))).repairs == ()


def test_repeated_rows_are_counted():
    frame = traps.joined(np.random.default_rng(0))
    assert "120 of the 180 rows repeat an earlier row" in run(frame).repairs[0]
    assert run(frame.drop_duplicates()).repairs == ()
    assert run(frame, clusters=frame["z"].to_numpy()).repairs == ()
    with_target_terms = frame.assign(dose=np.random.default_rng(1).normal(size=180))
    assert "in both the target 'x' and the response" in run(with_target_terms).repairs[0]


def test_a_small_discrete_table_repeats_by_nature():
    assert run(pd.DataFrame(np.random.default_rng(0).integers(3, size=(400, 3)), columns=list("xyz"))).repairs == ()


def test_excluding_a_running_number_brings_the_effect_back():
    assert run(traps.numbered(np.random.default_rng(0), effect=0.7), exclude="id").pvalue == 0.01


@pytest.mark.parametrize("codes", [-999, [-999, "refused"], {"age": -999}, {"age": ["-999"]}, np.array([-999.0])])
def test_declared_codes_are_missing_values(codes):
    frame = traps.coded_ages(np.random.default_rng(0))
    plain, result = run(frame[frame["age"] > 0]), run(frame, missing_codes=codes, missing="drop")
    np.testing.assert_array_equal(result.null_distribution, plain.null_distribution)
    assert result.dropped_rows == 9
    with pytest.raises(mscrt.InputError, match="'age' has 9 missing values"):
        run(frame, missing_codes=codes)


def test_a_word_among_numbers_can_be_a_code(command):
    frame = traps.coded_ages(np.random.default_rng(0))
    worded, expected = frame.astype({"age": object}).replace(-999, "refused"), run(frame[frame["age"] > 0]).pvalue
    assert run(worded, missing_codes="refused", missing="drop").pvalue == expected
    assert command(worded, "--missing-codes age=refused --missing drop")["pvalue"] == expected


@pytest.mark.parametrize(("codes", "message"), [({"Age": 9}, "'Age'.*Did you mean 'age'"), ([None], "holds None")])
def test_bad_codes_are_refused(codes, message):
    with pytest.raises(mscrt.InputError, match=message):
        run(traps.coded_ages(np.random.default_rng(0)), missing_codes=codes)


@pytest.mark.parametrize(
    "spell",
    [lambda d: d, lambda d: d.date, lambda d: d.tz_localize("UTC"), lambda d: d.to_period("D"), lambda d: d - d[0]]
    + [lambda d, form=form: d.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y")],
)
def test_dates_are_numbers_of_days(spell):
    rng = np.random.default_rng(0)
    frame, days = traps.following(rng, rng.normal(size=100)), rng.integers(60, size=100)
    result = run(frame.assign(seen=spell(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))), statistic="lm-ssr")
    plain = run(frame.assign(seen=days), statistic="lm-ssr")
    np.testing.assert_allclose(result.null_distribution, plain.null_distribution)
    assert any("'seen'" in note and "time=" in note for note in result.notes)


def test_dates_that_may_be_read_in_two_ways_are_not_guessed(abc):
    result = run(abc.assign(seen=np.resize(["01/02/2020", "03/04/2020"], 100)), "a")
    assert any("'seen' were read as levels" in note for note in result.notes)


def test_a_transposed_table_is_recognized(command):
    genes = traps.following(rng := np.random.default_rng(0), rng.normal(size=30)).T.add_prefix("sample")
    for frame, remedy in ((genes, "X.T"), (genes.rename_axis("gene").reset_index(), r"X.set_index\('gene'\).T")):
        with pytest.raises(mscrt.InputError, match=f"'y' is the name of a row.*{remedy}"):
            run(frame)
    for label in (None, "gene"):
        assert "transposed" in command(genes, index=True, index_label=label)


@pytest.mark.parametrize("cell", ["<0.4", "> 100", "<LOD"])
def test_a_detection_limit_is_explained(command, cell):
    frame = traps.following(rng := np.random.default_rng(0), rng.normal(size=50)).astype({"z": object})
    frame.loc[7, "z"] = cell
    with pytest.raises(mscrt.InputError, match="'z'.*detection limit.*[Dd]rop"):
        run(frame)
    assert re.search("'z'.*detection limit.*[Dd]rop", command(frame))


@pytest.mark.parametrize("law", traps.CLEAN)
@pytest.mark.slow
def test_clean_tables_are_seldom_repaired_or_refused(law):
    """At most 3% may be, and the test's false-alarm rate is that of `is_rare`. Sorted tables are among them."""
    assert is_rare([any(traps.false_alarm(seed, law)) for seed in range(40)], 0.03)


@pytest.mark.parametrize(("width", "cells", "refused"), [(100, 1, True), (101, 2, False), (101, 3, True)])
def test_among_many_columns_a_large_code_is_refused_only_if_it_repeats(width, cells, refused):
    X = np.random.default_rng(0).normal(size=(300, width))
    X[:cells, 5] = 999
    with pytest.raises(mscrt.InputError, match="holds 999") if refused else pytest.warns(match="holds 999"):
        mscrt.crt(X, X[:, 1] + X[:, 2] ** 2, 0, copies=19, rng=0)
