"""The hook behind which the checks stand, and the advice that their warnings give."""

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from tests.notebook import having, register, run


def with_check(**members):
    return register(mscrt.Registry(), "checks", "mine", having(object, **members))


def test_a_strangers_check_sees_the_table_once_and_every_test(abc):
    registry = with_check(
        check_study=lambda self, study: [mscrt.Note(f"{study.labelled} rows.")],
        check_test=lambda self, test: [f"{test.result.target[0]} is {'not ' * (not test.suspect)}suspect."],
    )

    def first_row(x_target, x_given, y):
        """The data rank first for b, and last for c."""
        return int(x_target[0, 0] == abc["b"][0]) - int(x_target[0, 0] == abc["c"][0])

    chosen = mscrt.select_groups(abc, "y", [["b"], ["c"]], statistic=first_row, rng=0, registry=registry)
    assert chosen.notes.count("100 rows.") == 1
    assert [test.warnings for test in chosen.tests] == [("b is suspect.",), ("c is not suspect.",)]


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (lambda self, test: setattr(test.result, "pvalue", 1.0), "FrozenInstanceError"),
        (lambda self, test: test.result.null_distribution.fill(np.inf), "tried to change its input"),
        (lambda self, test: test.study.response.values.fill(0), "tried to change its input"),
        (lambda self, test: "A warning.", "must be a list of warnings"),
    ],
)
def test_a_check_cannot_change_or_lose_the_result(abc, check, message):
    result, plain = run(abc, with_check(check_test=check)), run(abc)
    assert result.to_dict() | {"warnings": list(plain.warnings)} == plain.to_dict()
    assert all(words in result.warnings[-1] for words in ("The check 'mine'", message, "unchecked"))


@pytest.fixture(scope="module")
def confounded():
    z, x, y = np.random.default_rng(0).normal(size=(3, 300))
    return pd.DataFrame({"z": z, "x": x + z**2, "y": y + z**2})


@pytest.mark.parametrize("more", [[], ["omnibus"], ["regression"], ["omnibus", "regression"]])
def test_the_checks_run_in_any_registry_and_advise_only_what_it_holds(confounded, more):
    result = run(confounded, mscrt.Registry(["gaussian", "glm", *more]), "x", family="mvn", statistic="lm-ssr")
    (warning,) = (each for each in result.warnings if "both follow curves" in each)
    assert ("omnibus-strict" in warning, "calibrate" in warning) == ("omnibus" in more, "regression" in more)


def test_a_strangers_entry_may_offer_the_remedy(confounded):
    registry = register(
        mscrt.Registry(["gaussian", "glm"]), "statistics", "gam", None, advice={"confounding": "my gam"}
    )
    assert "Use my gam, which" in run(confounded, registry, "x", family="mvn", statistic="lm-ssr").warnings[0]


def test_checks_that_failed_to_load_are_reported_in_every_result(abc, monkeypatch):
    monkeypatch.setattr("mscrt_plugins.checks.mscrt_register_checks", mscrt.hookimpl(lambda register: 1 / 0))
    assert "'checks' failed to load: ZeroDivisionError" in run(abc, mscrt.Registry()).warnings[0]
