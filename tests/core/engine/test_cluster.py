"""Runs on a real Dask cluster of worker processes, which these tests start on the loopback address."""

import json
import os
import signal
import subprocess
import sys
import types

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mscrt_core as mscrt
from mscrt_core._engine import remote

X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 12))).add_prefix("x")
OPTIONS = {"statistic": "lm-ssr", "copies": 299, "rng": 3}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def on_cluster(function, *arguments, **options):
    with joblib.parallel_config(backend="dask"):
        return function(X, "x0", *arguments, **(OPTIONS | options))


@pytest.mark.parametrize("early_stop", [None, 30])
def test_blocks_and_groups_equal_the_serial_ones(client, early_stop):
    for function, arguments in ((mscrt.crt, ["x1"]), (mscrt.select_groups, [])):
        serial = function(X, "x0", *arguments, early_stop=early_stop, **OPTIONS)
        assert on_cluster(function, *arguments, early_stop=early_stop).to_dict() == serial.to_dict()


def test_a_third_party_plugin_runs_on_the_workers_and_arrives_once(client, tmp_path):
    def arrive(statistic_type):
        with (tmp_path / "arrivals").open("a") as log:
            print(os.getpid(), file=log)
        return statistic_type()

    class Pid:
        def prepare(self, context, rng):
            (tmp_path / f"ran-{os.getpid()}").touch()
            return lambda candidates: np.abs(candidates[:, :, 0] @ context.response.values)

        def __reduce__(self):
            return arrive, (Pid,)

    statistic = Pid()

    class Plugin:
        @mscrt.hookimpl
        def mscrt_register_statistics(self, register):
            register("pid", lambda: statistic)

    registry = mscrt.Registry()
    registry.register(Plugin())
    found = on_cluster(mscrt.select_groups, statistic="pid", registry=registry)
    workers = set(client.run(os.getpid).values())
    ran = {int(path.name[4:]) for path in tmp_path.glob("ran-*")}
    arrivals = [pid for pid in map(int, (tmp_path / "arrivals").read_text().split()) if pid in workers]
    assert ran
    assert ran <= workers
    assert len(arrivals) == len(set(arrivals))
    assert found.pvalues == mscrt.select_groups(X, "x0", **OPTIONS | {"statistic": "pid", "registry": registry}).pvalues


def test_the_command_takes_a_scheduler(client, tmp_path):
    X.to_csv(tmp_path / "data.csv", index=False)
    command = [sys.executable, "-m", "mscrt_core.cli", "select", tmp_path / "data.csv", "--response", "x0", "--json"]
    command += ["--statistic", "lm-ssr", "--copies", "299", "--seed", "3", "--scheduler", client.scheduler.address]
    before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert json.loads(subprocess.check_output(command)) == mscrt.select_groups(X, "x0", **OPTIONS).to_dict()
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= before + 11


def test_ending_a_worker_in_mid_run_loses_nothing(client, tmp_path):
    workers, marker = set(client.run(os.getpid).values()), tmp_path / "ended"

    class Fatal:
        def prepare(self, context, rng):
            if context.layout.target[0].name == "x6" and os.getpid() in workers and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return context.delegate("lm-ssr", rng)

    found = on_cluster(mscrt.select_groups, statistic=Fatal())
    assert marker.exists()
    assert found.to_dict() == mscrt.select_groups(X, "x0", **OPTIONS | {"statistic": Fatal()}).to_dict()


@pytest.mark.slow
def test_a_screen_equals_the_serial_one(client):
    with joblib.parallel_config(backend="dask"):
        found = mscrt.screen(X, ["x0", "x1"], ["x2", "x3", "x4"], rng=0)
    assert found.to_dict() == mscrt.screen(X, ["x0", "x1"], ["x2", "x3", "x4"], rng=0).to_dict()


def test_a_module_that_the_workers_lack_ends_the_run(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
    exec("def statistic(x, given, y): return abs(x[:, 0] @ y)", vars(module))
    with pytest.raises(mscrt.InputError, match="could not load.*only_here"):
        on_cluster(mscrt.select_groups, statistic=module.statistic)


@pytest.mark.parametrize("kind", [FileNotFoundError, AttributeError, ImportError, mscrt.InputError, "unsendable"])
def test_a_tasks_own_error_is_not_blamed_on_the_cluster(client, kind):
    def work(item):
        class UnsendableError(Exception):
            def __init__(self, *, why):
                super().__init__(why)

        raise UnsendableError(why="its own") if kind == "unsendable" else kind("its own")

    with pytest.raises(RuntimeError if kind == "unsendable" else kind, match="its own") as caught:
        remote.run_on_cluster(client, work, [0], bool, ordered=False)
    assert "scheduler" not in str(caught.value)
    with pytest.raises(FileNotFoundError):
        remote.run_on_cluster(client, str, ["no such file"], open, ordered=False)


@pytest.fixture
def lone():
    """One worker of one thread, whose first death under a task is that task's end."""
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(
            **options, scheduler_kwargs={"allowed_failures": 0, "dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        Client(cluster),
    ):
        yield cluster


@pytest.mark.slow
def test_one_thread_serves_a_fatal_task_keeps_the_finished_groups_and_no_workers_end_the_run(
    lone, tmp_path, monkeypatch
):
    home = os.getpid()

    class Fatal:
        def prepare(self, context, rng):
            if context.layout.target[0].name == "x9" and os.getpid() != home:
                os.kill(os.getpid(), signal.SIGKILL)
            return context.delegate("lm-ssr", rng)

    assert on_cluster(mscrt.crt, "x1").to_dict() == mscrt.crt(X, "x0", "x1", **OPTIONS).to_dict()
    options = {"statistic": Fatal(), "resume": tmp_path / "run.jsonl"}
    with pytest.raises(mscrt.InputError, match="ended every Dask worker"):
        on_cluster(mscrt.select_groups, **options)
    assert options["resume"].read_text().count("\n") > 6
    assert len(mscrt.select_groups(X, "x0", **OPTIONS | options).tests) == 11
    lone.scale(0)
    lone.sync(lone._correct_state)
    monkeypatch.setattr(remote, "SECONDS_WITHOUT_WORKERS", 1)
    with pytest.raises(mscrt.InputError, match="no workers"):
        on_cluster(mscrt.select_groups)
