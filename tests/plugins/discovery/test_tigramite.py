"""tigramite's own searches, with our test. A false link has a chance of about the level for each absent one."""

import pickle

import numpy as np
import pytest

import mscrt_core as mscrt
from tests.benchmarks.discovery import NULLS, autoregression, lagged_null
from tests.support import fails_level, hold_level_together

pytest.importorskip("tigramite", reason='it needs tigramite: pip install ".[tigramite]"')

from tigramite.data_processing import DataFrame
from tigramite.pcmci import PCMCI

from mscrt_core.tigramite import CRT

pytestmark = pytest.mark.filterwarnings("ignore:Testing the columns")
LEVEL = 0.005
X, Y = [(0, -1)], [(1, 0)]


def links(found):
    return {(*map(int, at), str(found["graph"][tuple(at)])) for at in np.argwhere(found["graph"] != "")}


def on(values, frame=None, **options):
    test = CRT(**({"rng": 0} | options))
    test.set_dataframe(DataFrame(values, **(frame or {})))
    return test


def driven(rows=300, seed=0):
    """Two autoregressions, of which the first drives the second through a square, one step later."""
    rng = np.random.default_rng(seed)
    x = autoregression(rng, 0.7, rows + 1)
    return np.column_stack([x[1:], autoregression(rng, 0.6, rows, x[:-1] ** 2 / 2 + rng.normal(size=rows))])


def test_pcmci_finds_a_curved_link_at_its_own_lag_alone():
    found = PCMCI(DataFrame(driven()), CRT(rng=0)).run_pcmci(tau_min=1, tau_max=2, pc_alpha=0.05, alpha_level=LEVEL)
    assert links(found) == {(0, 0, 1, "-->"), (0, 1, 1, "-->"), (1, 1, 1, "-->")}
    assert found["p_matrix"][0, 0, 1] < 1e-4


@pytest.mark.slow
def test_pcmciplus_orients_a_link_within_one_step():
    rng = np.random.default_rng(0)
    x = autoregression(rng, 0.7, 400)
    values = np.column_stack([autoregression(rng, 0.6, 400, 2 * np.tanh(x) + rng.normal(size=400)), x])
    found = PCMCI(DataFrame(values), CRT(rng=0)).run_pcmciplus(tau_max=1, pc_alpha=LEVEL)
    assert links(found) == {(0, 0, 1, "-->"), (1, 1, 1, "-->"), (1, 0, 0, "-->"), (0, 1, 0, "<--")}


@pytest.mark.slow
def test_pcmci_chooses_its_own_level():
    search = PCMCI(DataFrame(driven(200)), CRT(rng=0))
    assert set(search.run_pc_stable(tau_max=1, pc_alpha=[0.01, 0.2])[1]) == {(0, -1), (1, -1)}


def test_the_true_parents_predict_best():
    test = on(driven())
    scores = [test.get_model_selection_criterion(1, parents, 1) for parents in ([], [(1, -1)], [(1, -1), (0, -1)])]
    assert pytest.approx(np.log(driven()[:, 1].var()), abs=0.2) == scores[0] > scores[1] > scores[2]


def test_a_dependence_through_the_responses_past_is_found():
    values = autoregression(np.random.default_rng(0), 0.8, 1000)[:, None]
    assert on(values, copies=99).run_test([(0, -2)], [(0, 0)], [], tau_max=2)[1] < 0.05


def test_random_walks_that_seem_related_are_not_linked():
    """Each p-value lies below 0.001 with about that chance."""
    walks = (np.random.default_rng(seed).normal(size=(200, 2)).cumsum(axis=0) for seed in range(100))
    alike = [each for each in walks if abs(np.corrcoef(each.T)[0, 1]) > 0.7][:3]
    assert [on(each, copies=1999).run_test(X, Y, tau_max=1)[1] > 0.001 for each in alike] == [True] * 3


@pytest.mark.slow
def test_the_level_holds_on_rows_that_resemble_their_past():
    assert fails_level([lagged_null(seed, "ParCorr", "AR(1), 0.9", 200) for seed in range(30)])
    assert hold_level_together({name: [lagged_null(seed, "mscrt", name, 200) for seed in range(25)] for name in NULLS})


def test_masked_and_missing_cells_are_never_read():
    values, mask = driven(200), np.zeros((200, 2), dtype=bool)
    mask[50:90] = True
    masked = [
        on(np.where(mask, filler, values), {"mask": mask}, mask_type="xyz", copies=39).run_test(X, Y, tau_max=1)
        for filler in (0, 1e6)
    ]
    missing = on(np.where(mask, 999, values), {"missing_flag": 999}, copies=39).run_test(X, Y, tau_max=1)
    assert masked[0] == masked[1] == missing


def test_the_rows_are_placed_in_their_datasets():
    values = {"a": np.arange(12.0).reshape(6, 2), "b": np.arange(8.0).reshape(4, 2)}
    values["a"][3, 0] = 999
    test = on(values, {"analysis_mode": "multiple", "missing_flag": 999})
    nodes, _, clock, _ = test._rows(X, Y, None, 1, "2xtau_max")
    assert (clock.series.tolist(), clock.time.tolist()) == ([0, 0, 0, 1, 1], [2, 3, 5, 2, 3])
    assert nodes.values[:, 1].tolist() == (2 * clock.time + 1).tolist()


def test_a_row_that_a_bootstrap_repeats_counts_once():
    test = on(driven(100))
    test.dataframe.bootstrap = {"boot_blocklength": 5, "random_state": np.random.default_rng(0)}
    nodes, _, clock, _ = test._rows(X, Y, None, 1, "2xtau_max")
    assert len(np.unique(nodes.values[:, 1])) == len(clock.time) < 90
    assert nodes.values[:, 1] == pytest.approx(driven(100)[clock.time, 1])


def test_counts_that_are_marked_discrete_stay_numbers():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.poisson(np.exp(rng.normal(4, 1, 200))), rng.normal(size=200)])
    marked = on(values, {"data_type": np.tile([1, 0], (200, 1))}).run_test(X, Y, tau_max=1)
    assert marked == on(values).run_test(X, Y, tau_max=1)


def test_discrete_variables_are_levels():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.integers(3, size=200), rng.normal(size=200)])
    values[1:, 1] += 2 * (values[:-1, 0] == 1)
    marked = on(values, {"data_type": np.tile([1, 0], (200, 1))}, statistic="lm-ssr").run_test(X, Y, tau_max=1)
    assert marked == on(values, categorical=[0], statistic="lm-ssr").run_test(X, Y, tau_max=1)
    assert marked[1] < LEVEL < on(values, statistic="lm-ssr").run_test(X, Y, tau_max=1)[1]


def test_a_vector_is_tested_as_one_group_of_its_varying_parts():
    values = np.random.default_rng(0).normal(size=(200, 4))
    values[1:, 3] += values[:-1, 1]
    values[:, 2] = 7
    test = on(values, {"vector_vars": {0: [(0, 0), (1, 0)], 1: [(2, 0), (3, 0)]}})
    assert test.run_test(X, Y, tau_max=1, alpha_or_thres=LEVEL)[2]


def test_plain_arrays_and_the_value_alone():
    x, noise = np.random.default_rng(0).normal(size=(2, 150, 1))
    test = pickle.loads(pickle.dumps(on(np.hstack([x, x + noise]), statistic="lm-ssr")))
    value, pvalue = test.run_test_raw(x, x + noise)
    assert pvalue < LEVEL
    assert test.get_measure([(0, 0)], Y) == pytest.approx(value)
    assert test.get_measure(X, Y, tau_max=1) < 0.3 < value


def test_a_wrong_call_is_refused():
    with pytest.raises(mscrt.InputError, match="DataFrame holds the times"):
        CRT(time=[1, 2])
    with pytest.raises(mscrt.InputError, match="no data"):
        CRT().run_test(X, Y)
    with pytest.raises(mscrt.InputError, match="same samples"):
        CRT().run_test_raw(np.ones(5), np.ones(5))
    with pytest.raises(mscrt.InputError, match="at least 100 copies"):
        on(driven(50), copies=19).run_test(X, Y, tau_max=1, alpha_or_thres=0.01)
