"""Screens whose given columns have gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mscrt_core as mscrt
from tests.support import FALSE_ALARM


def screen_of(count, followers, rows=400, **options):
    """So many targets and responses, of which the first `followers` follow a confounder that lacks a third."""
    rng = np.random.default_rng(count)
    z, slopes = rng.normal(size=(rows, 1)), 1.5 * (np.arange(count) < followers)
    targets, responses = (pd.DataFrame(z * slopes + rng.normal(size=(rows, count))).add_prefix(each) for each in "tr")
    responses["r1"] += 0.6 * targets["t1"]
    targets.loc[:19, "t1"] = np.nan
    X = pd.DataFrame({"z": np.where(rng.random(rows) < 1 / 3, np.nan, z[:, 0])})
    return mscrt.screen(X, responses, targets, missing="impute", level=0.01, copies=499, rng=0, **options)


@pytest.mark.parametrize(
    ("count", "followers"), [(3, 3), *(pytest.param(40, each, marks=pytest.mark.slow) for each in (1, 40))]
)
def test_only_the_true_pair_is_selected(count, followers):
    """A false pair has a chance of about 2%. An imputation that ignored a pair would leave it confounded."""
    found = screen_of(count, followers)
    pair = found.table.set_index(["target", "response"]).loc["t1", "r1"]
    assert found.selected == [("t1", "r1")]
    assert abs(pair["estimate"] - 0.6) < (pair["upper"] - pair["lower"]) / 3.92 * stats.norm.isf(FALSE_ALARM / 2)
    assert (pair["rows"], found.rows, found.validity) == (380, 400, "approximate")
    assert all("missing at random" in each for each in found.assumptions)
    assert any("missing cells" in note for note in found.notes)


@pytest.mark.slow
def test_a_screen_resumes_and_does_not_depend_on_its_workers(tmp_path):
    first = screen_of(6, 6, 150, resume=tmp_path / "run.jsonl")
    for again in (screen_of(6, 6, 150, resume=tmp_path / "run.jsonl"), screen_of(6, 6, 150, n_jobs=2)):
        pd.testing.assert_frame_equal(first.table, again.table)
