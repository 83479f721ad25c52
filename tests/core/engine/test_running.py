"""Seeds, threads, blocks and progress."""

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import mscrt_core as mscrt


@pytest.mark.parametrize("options", [{}, {"family": "gaussian", "statistic": "lm-l1-r-ssr"}, {"early_stop": 40}])
def test_one_seed_gives_one_answer_for_any_n_jobs(abc, options):
    one, two, every = (mscrt.crt(abc, "y", ["a", "c"], copies=300, rng=5, n_jobs=n, **options) for n in (1, 2, -1))
    assert one.to_dict() == two.to_dict() == every.to_dict()


@pytest.mark.slow
def test_worker_processes_give_the_same_answer(abc):
    options = {"statistic": lambda x, _, y: abs(x[:, 0] @ y), "copies": 99, "rng": 5}
    with joblib.parallel_config(backend="loky", n_jobs=2):
        remote = mscrt.crt(abc, "y", "a", **options)
    assert remote.to_dict() == mscrt.crt(abc, "y", "a", **options).to_dict()


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), np.random.SeedSequence(1), np.int64(3)])
def test_the_reported_seed_repeats_the_run(abc, rng):
    first = mscrt.crt(abc, "y", "a", statistic="lm-ssr", copies=19, rng=rng)
    assert mscrt.crt(abc, "y", "a", statistic="lm-ssr", copies=19, rng=first.seed).to_dict() == first.to_dict()


def test_sample_copies_draws_what_crt_ranks(abc):
    copies = mscrt.sample_copies(abc, ["c", "a"], exclude="y", family="mvn", copies=50, rng=2)
    result = mscrt.crt(abc, "y", ["c", "a"], statistic=lambda x, _, y: x[0, 1], family="mvn", copies=50, rng=2)
    assert copies.shape == (50, 100, 2)
    assert (copies[:, 0, 1] == result.null_distribution).all()


def test_copies_of_text_are_text(abc):
    words = np.where(abc["a"] > 0, "yes", "no")
    copies = mscrt.sample_copies(abc.assign(a=words), "a", given=[], copies=2, rng=0)
    assert sorted(copies[1, :, 0]) == sorted(words)


def test_an_early_stop_keeps_the_first_scores_and_saves_the_rest(abc):
    full, stopped = (mscrt.crt(abc, "y", "c", statistic="lm-ssr", rng=0, early_stop=h) for h in (None, 5))
    assert (stopped.null_distribution == full.null_distribution[: stopped.copies]).all()
    assert stopped.pvalue == 5 / stopped.copies
    assert stopped.null_distribution[-1] >= stopped.statistic


def test_blas_has_one_thread_during_a_run_only(abc):
    def threads(*_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    before = threads()
    assert mscrt.crt(abc, "y", "a", statistic=threads, copies=1, n_jobs=2).null_distribution.max() == 1
    assert threads() == before


def test_a_statistic_is_prepared_from_the_sufficient_statistic_alone(abc):
    """Swapping the target for one of its copies changes nothing that `prepare` can reach."""

    class Recorder:
        def prepare(self, context, rng):
            self.seen = np.hstack([context.given.values, context.pilots(1, rng)[0]])
            return lambda candidates: candidates[:, 0, 0]

    first, second = Recorder(), Recorder()
    mscrt.crt(abc, "y", "a", statistic=first, copies=1, rng=0)
    # The pilot is a copy that also keeps the terms that y follows.
    twin = abc.assign(a=first.seen[:, -1])
    assert np.abs(twin["a"] - abc["a"]).max() > 1
    mscrt.crt(twin, "y", "a", statistic=second, copies=1, rng=0)
    np.testing.assert_allclose(first.seen, second.seen, atol=1e-10)


def test_the_progress_bar_goes_to_stderr_when_asked(abc, capsys):
    mscrt.crt(abc, "y", "a", statistic="lm-ssr")
    assert capsys.readouterr() == ("", "")
    mscrt.crt(abc, "y", "a", statistic="lm-ssr", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "/999" in err
