"""Imputation in dependent rows, and gaps that mean "does not apply"."""

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from mscrt_core.engine import Options, load
from tests.benchmarks import gaps, traps
from tests.support import is_rare

QUICK = {"missing": "impute", "copies": 19, "rng": 0}


def study_of(frame, **options):
    return load(frame, "y", {"target": "x"}, Options.of({"missing": "impute", "rng": 0} | options))


def test_a_gap_is_filled_from_its_own_cluster():
    """The rows of a person lie within 0.3 of each other, and the people 3 apart. Nothing else predicts z."""
    rng, person = np.random.default_rng(0), np.arange(400) // 8
    z = 3 * rng.normal(size=50)[person] + 0.3 * rng.normal(size=400)
    frame = pd.DataFrame(
        {"z": np.where(rng.random(400) < 0.2, np.nan, z), "x": rng.normal(size=400), "y": rng.normal(size=400)}
    )
    for options, low, high in (({"clusters": person}, 0.3, 0.8), ({}, 3, 6)):
        study = study_of(frame, **options)
        assert low < np.std(study.gaps.draws - z[frame["z"].isna()]) < high


def test_a_trait_is_imputed_once_for_its_cluster_and_taken_from_a_row_that_has_it():
    whole, gappy, options = gaps.draw(np.random.default_rng(0), "a target and a confounder of the people", 0.0)
    known = np.flatnonzero(gappy["z0"].notna())[0]
    gappy.loc[known, "z0"] = np.nan
    tables = np.array([each.table.values[:, 0] for each in study_of(gappy, **options).completed()])
    assert not np.ptp(tables.reshape(10, -1, 3), axis=2).any()
    assert (tables[:, known] == whole["z0"][known]).all()
    assert np.ptp(tables, axis=0).any()


def kinship(rows):
    return ((np.arange(rows) // 4)[:, None] == np.arange(rows) // 4) / 2 + np.eye(rows) / 2


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": np.arange(120) // 4},
        {"clusters": np.arange(120) // 40},
        {"clusters": [np.arange(120) // 4, np.arange(120) % 4]},
        {"time": np.arange(120)},
        {"clusters": np.arange(120) // 6, "time": np.arange(120) % 6},
        {"kinship": kinship(120)},
    ],
)
def test_every_structure_and_verb_takes_gaps(options):
    rng = np.random.default_rng(0)
    frame = traps.following(rng, rng.normal(size=120)).assign(arm=rng.choice(list("abc"), 120))
    frame["y"] += 2 * frame["x"]
    frame = frame.mask(rng.random(frame.shape) < 0.08)
    usable = frame[["x", "y"]].notna().all(axis=1).sum()
    found = mscrt.explain(frame, "y", "x", **QUICK, **options)
    assert (found.test.rows, found.test.pvalue, found.test.imputations) == (usable, 0.05, 10)
    assert found.table["lower"][0] < 2 < found.table["upper"][0]
    assert mscrt.screen(frame, "y", "x", **QUICK, **options).table["rows"][0] == usable


@pytest.mark.parametrize("decider", ["level", "age"])
def test_a_blank_that_another_column_decides_is_a_value(decider):
    frame = traps.blank_for_some(np.random.default_rng(0), decider=decider)
    result, filled = (mscrt.crt(each, "y", "x", **QUICK) for each in (frame, frame.fillna(0)))
    np.testing.assert_array_equal(result.null_distribution, filled.null_distribution)
    assert result.imputed == ()
    assert any("does not apply" in note and repr(frame.columns[0]) in note for note in result.notes)


def test_a_blank_level_is_a_level_and_the_other_gaps_are_still_imputed():
    rng = np.random.default_rng(0)
    frame = traps.blank_for_some(rng, 400)
    frame["brand"] = pd.Series(rng.choice(["a", "b"], 400)).where(frame["smoker"] == "yes")
    frame.loc[frame.index[frame["smoker"] == "yes"][:20], "amount"] = np.nan
    study = study_of(frame)
    assert study.gaps.counts(study.table) == {"amount": 20}
    assert study.table[3].levels == ("a", "b", "does not apply")


def test_gaps_that_only_grow_likelier_along_a_column_are_imputed():
    rng = np.random.default_rng(0)
    frame = traps.filled(rng, share=0.0, rows=2000)
    frame["z"] = frame["z"].mask(frame["w"] + rng.normal(0, 0.5, 2000) > 0.7)
    study = study_of(frame)
    assert study.gaps.counts(study.table) == {"z": frame["z"].isna().sum()}


@pytest.mark.slow
def test_the_level_holds_and_power_is_won_back():
    """Dropping the rows has a power near 0.5, and imputing near 0.8. The false-alarm rate is that of `is_rare`."""
    assert is_rare([gaps.pvalue(seed, name, "impute") <= 0.05 for name in gaps.DESIGNS for seed in range(10)], 0.07)
    drop, impute = (
        [gaps.pvalue(seed, "80 people with 5 visits", missing, 0.2) <= 0.05 for seed in range(25)]
        for missing in ("drop", "impute")
    )
    assert sum(impute) > sum(drop)
