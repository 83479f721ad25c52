"""The arithmetic of lagged rows, against closed forms and statsmodels."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from mscrt_core.arrays import unit_length
from mscrt_plugins.discovery._lagged import Clock, _inflation, _step

TWO_SERIES = Clock(np.array([0, 0, 0, 0, 1, 1, 1, 1]), np.array([0, 1, 2, 5, 0, 1, 2, 3]))


def one_series(times):
    return Clock(np.zeros(len(times), dtype=int), times)


def test_the_products_of_one_series_are_its_autocorrelations():
    values = np.random.default_rng(0).normal(size=(200, 1)).cumsum(axis=0)
    found = one_series(np.arange(200)).products(unit_length(values))
    assert found[:, 0] == pytest.approx(acf(values[:, 0], nlags=50)[1:])


def test_no_pair_spans_a_gap_or_two_series():
    assert TWO_SERIES.products(np.ones((8, 1)))[:, 0] == pytest.approx([5, 3])


def test_the_past_is_of_the_same_series_and_never_a_barred_cell():
    assert TWO_SERIES.earlier(1, ()).tolist() == [-1, 0, 1, 2, -1, 4, 5, 6]
    assert TWO_SERIES.earlier(1, [1]).tolist() == [-1, -1, 0, 2, -1, -1, 4, 5]


def test_a_series_own_lag_is_recognized():
    values = np.random.default_rng(0).normal(size=(42, 2))
    assert one_series(np.arange(40)).lags_between(values[2:, :1], np.hstack([values[:-2], values[2:]])) == [2]


@pytest.mark.parametrize("kept", [1, 0.6])
def test_the_inflation_of_two_autoregressions_is_bartletts(kept, monkeypatch):
    """D = 2 s φ² / (1 - φ²), for a share s of the rows. The tolerance is about four standard errors."""
    monkeypatch.setattr("mscrt_plugins.discovery._lagged._LONGEST_LAG", 50)
    rng = np.random.default_rng(0)
    times = np.flatnonzero(rng.random(50_000) < kept)
    first, second = lfilter([1], [1, -0.8], rng.normal(size=(2, 50_000)))[:, times, None]
    terms, _ = _inflation(one_series(times), first, second)
    assert terms[:, 0, 0].sum() == pytest.approx(2 * kept * 0.64 / 0.36, rel=0.1)
    assert _step(terms) in (6, 7, 8)
