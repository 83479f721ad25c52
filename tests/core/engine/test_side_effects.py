"""A run leaves the user's process as it found it, and no state of a cache or a back end ends it."""

import sys
import threading
import warnings

import joblib
import numpy as np
import pytest
import sklearn.ensemble  # noqa: F401 (It loads OpenMP.)
import xgboost
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import mscrt_core as mscrt
from mscrt_core._engine import parallel
from tests.notebook import covariance, run


def limits():
    return {each["filepath"]: each["num_threads"] for each in threadpool_info()}


def test_overlapping_runs_leave_each_threads_limits(abc):
    """The first run to start is the first to end, so the other thread is the one that restores the limits."""
    started, ended, seen = threading.Event(), threading.Event(), []

    def second():
        def waiting(*arguments):
            started.set()
            assert ended.wait(60)
            return covariance(*arguments)

        with ThreadpoolController().select(user_api="openmp").limit(limits=5):
            run(abc, statistic=waiting)
            seen.extend(each["num_threads"] for each in threadpool_info() if each["user_api"] == "openmp")

    def starting(*arguments):
        if not started.is_set():
            thread.start()
        assert started.wait(60)
        return covariance(*arguments)

    thread = threading.Thread(target=second)
    with threadpool_limits(3):
        before = limits()
        run(abc, statistic=starting)
        ended.set()
        thread.join()
        assert (limits(), set(seen)) == (before, {5})


def test_no_warning_filter_is_set_where_threads_work(abc, monkeypatch):
    ours = []
    for name in ("simplefilter", "filterwarnings"):
        monkeypatch.setattr(warnings, name, lambda *_, **__: ours.append(sys._getframe(1).f_globals["__name__"]))
    frame = abc.assign(a=abc["a"] > 0, y=abc["y"] > 0)
    mscrt.explain(frame, "y", "a", family="mixed", copies=19, rng=0, n_jobs=2)
    assert [module for module in ours if module.startswith("mscrt")] == []


def test_xgboost_keeps_its_configuration(abc):
    with xgboost.config_context(verbosity=2):
        run(abc, statistic=mscrt.statistic("xgb-rr", trees=2), copies=1)
        assert xgboost.get_config()["verbosity"] == 2


@pytest.mark.parametrize(("variable", "n_jobs", "workers"), [("3", -1, 3), ("3", -2, 2), ("3", 6, 6), ("99", -1, 8)])
def test_all_cores_are_those_of_the_slurm_job(monkeypatch, variable, n_jobs, workers):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", variable)
    assert parallel.worker_count(n_jobs) == workers


def test_all_cores_are_those_that_joblib_finds_in_the_container(monkeypatch):
    for variable in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert parallel.worker_count(-1) == 1


def test_the_multiprocessing_back_end_gives_the_serial_answer(abc):
    options = {"statistic": "maxcor", "copies": 99, "rng": 0}
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        test, chosen = mscrt.crt(abc, "y", "a", **options), mscrt.select_groups(abc, "y", **options)
    np.testing.assert_array_equal(test.null_distribution, mscrt.crt(abc, "y", "a", **options).null_distribution)
    assert chosen.pvalues == mscrt.select_groups(abc, "y", **options).pvalues
