import json

import pandas as pd
import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core.cli import main

FLAGS = "data.csv --response y --target a,b --statistic lm-ssr --family mvn --copies 39 --level 0.1 --seed 1"
OPTIONS = {"statistic": "lm-ssr", "family": "mvn", "copies": 39, "level": 0.1, "rng": 1}


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch, abc):
    monkeypatch.chdir(tmp_path)
    abc.to_csv("data.csv", index=False)


def invoke(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("verb", "flags", "options", "tables"),
    [
        ("explain", "--plot-column a --by C", {"by": "c"}, ["table", "overall"]),
        ("calibrate", "--simulations 10", {"simulations": 10}, ["power"]),
    ],
)
def test_a_command_equals_its_function_and_saves_its_table_and_picture(abc, tmp_path, verb, flags, options, tables):
    result = invoke(f"{verb} {FLAGS} {flags} --json --output table.csv --plot picture.svg")
    expected = getattr(mscrt, verb)(abc, "y", ["a", "b"], **OPTIONS, **options)
    assert json.loads(result.stdout) == expected.to_dict()
    saved = pd.read_csv("table.csv")
    assert saved["upper"].tolist() == pytest.approx(
        pd.concat([getattr(expected, each) for each in tables])["upper"].tolist()
    )
    if verb == "explain":
        assert saved["by"].isna().tolist() == [False] * 6 + [True] * 2
        assert saved["modification_pvalue"][-2:].tolist() == pytest.approx(expected.modification["pvalue"].tolist())
        assert saved["group_pvalue"].tolist() == [expected.test.pvalue] * 8
    assert ("adjusted mean" if verb == "explain" else "False rejections") in (tmp_path / "picture.svg").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(("levels", "flags"), [(["high", "low", "none"], ""), ([1, 2, 10], "--categorical arm")])
def test_a_factor_is_set_against_the_level_that_is_named(abc, levels, flags):
    arm = pd.Series(levels).take(abc.index % 3).to_numpy()
    abc.assign(arm=arm, y=abc["y"] + 20 * (arm == levels[2])).to_csv("data.csv", index=False)
    line = f"explain {FLAGS.replace('a,b', 'arm').replace('mvn', 'auto')} {flags} --output table.csv --reference"
    assert "but the levels of 'arm' are" in invoke(f"{line} arm=placebo").stderr
    invoke(f"{line} ARM={levels[2]}")
    table = pd.read_csv("table.csv")
    assert (sorted(table["level"]), set(table["reference"])) == (levels[:2], {levels[2]})
    assert table["estimate"].tolist() == pytest.approx([-20, -20], abs=2)


@pytest.mark.parametrize(
    ("verb", "flags", "message"),
    [
        ("explain", "--by a", "both the target and by"),
        ("explain", "--plot-column a", "Name a file with --plot"),
        ("explain", "--plot-column c --plot a.png", "not in --target"),
        ("explain", "--reference c=1", "a column of --target"),
        ("explain", "--reference a=1", "--categorical a"),
        ("calibrate", "--output data.csv", "would overwrite"),
    ],
)
def test_bad_flags_exit_with_two(verb, flags, message):
    result = invoke(f"{verb} {FLAGS} {flags}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
