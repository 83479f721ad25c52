"""An optional member of the wrong type is an error that names the plugin and the member."""

import ast

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from mscrt_core import hookspecs
from mscrt_core.testing import check_family, check_procedure
from tests.notebook import having, run
from tests.support import ROOT

MEMBERS = {
    member
    for name in hookspecs.__all__
    if name.startswith("Has")
    for member in vars(getattr(hookspecs, name))
    if not member.startswith("_")
}


def returning(value):
    return lambda self, *arguments, **options: value


@pytest.mark.parametrize(
    ("members", "problem"),
    [
        ({"exact": "False"}, "update whose exact is 'False'. It must be True or False"),
        ({"exact": returning(False)}, "exact is <bound"),
        ({"model_free": "yes"}, "model_free is 'yes'"),
        ({"note": ["a", "b"]}, "note is .'a'"),
        ({"independent": "yes"}, "independent is 'yes'"),
        ({"stuck": ["why"]}, "stuck is .'why'.. It must be text"),
        ({"assumption": 3}, "assumption is 3"),
        ({"name": 3}, "name is 3"),
        ({"unsupported": "never"}, "unsupported is 'never'. It must be a method"),
        ({"unsupported": returning(True)}, "unsupported returned True"),
        ({"diagnose": returning("Skewed.")}, "diagnose returned 'Skewed.'. It must be a list"),
        ({"diagnose": returning([0.5])}, "diagnose returned .0.5"),
        ({"fuse": returning([1])}, "fuse returned .1"),
        ({"exact": property(lambda self: 1 / 0)}, "failed with ZeroDivisionError"),
    ],
)
def test_a_family(abc, members, problem):
    with pytest.raises(mscrt.PluginError, match=f"family 'Permute'.*{problem}"):
        run(abc, family=having(**members))


def test_equivalents_of_the_right_types_serve(abc):
    members = {"exact": np.False_, "unsupported": returning(False), "diagnose": returning(iter(["Skewed."]))}
    result = run(abc, family=having(**members, stuck=None))
    assert result.exact is False
    assert result.warnings[-1] == "Skewed."


def test_a_statistic_and_its_scorer(abc):
    with pytest.raises(mscrt.PluginError, match="responses is 'continuous'. It must be a tuple"):
        run(abc, statistic=having(object, prepare=returning(None), responses="continuous"))
    scorer = having(object, __call__=lambda self, x: (x[:, :, 1] * x[:, :, 3]).sum(axis=1), blame=returning([1]))
    statistic = having(object, prepare=returning(scorer), responses=())
    with pytest.raises(mscrt.PluginError, match=r"scorer whose blame returned .1.*shape \(4, 4\)"):
        mscrt.goodness_of_fit(abc, mscrt.band_graph(abc.columns, 0), statistic=statistic, copies=39, rng=0)


def test_a_graph_learner(abc):
    with pytest.raises(mscrt.PluginError, match="learn_graph returned .*from 0 to 3"):
        mscrt.learn_graph(abc, family=having(learn_graph=returning([(0, 4)])))


def test_what_the_conformance_checks_read():
    with pytest.raises(AssertionError, match="simulate returned 3"):
        check_family(having(simulate=returning(3)))
    with pytest.raises(AssertionError, match="error_rate is 0.1"):
        check_procedure(having(type(mscrt.procedure("holm")), error_rate=0.1))


def test_a_plugin_can_ask_for_a_capability():
    assert isinstance(mscrt.family("mvn"), hookspecs.HasDiagnose)
    assert not isinstance(having(), hookspecs.HasDiagnose)


def test_the_core_reads_no_capability_without_checking_its_type():
    probes = [
        (path.name, node.args[1].value)
        for path in (ROOT / "mscrt_core").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr")
        # Series and dtypes have a name too.
        if getattr(node.args[1], "value", None) in MEMBERS - {"name"}
    ]
    assert probes == []


def test_the_terms_of_a_fit_must_have_a_row_for_each_row(abc):
    fit = having(object, terms=np.zeros((3, 1)), doubt="", adjust=returning(None))
    members = dict.fromkeys(("smoothers", "log_ratio", "predictor", "simulator"), returning(None))
    model = having(object, fit_response=returning(fit), **members)

    class Plugin:
        @mscrt.hookimpl
        def mscrt_register_models(self, register):
            register("mine", lambda: model, priority=99)

    registry = mscrt.Registry()
    registry.register(Plugin())
    with pytest.raises(mscrt.PluginError, match=r"(?s)the terms .*shape \(100, k\)"):
        mscrt.crt(abc, "y", "a", registry=registry)


def test_a_shared_fit_ranks_a_factor_by_its_best_level():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(90, 30))).add_prefix("x").assign(site=list("ABC") * 30)
    kept = []

    def prepare(context, rng):
        context.fit_given(lambda columns, response, rng: kept.extend(each.name for each in columns), limit=1)
        return lambda candidates: candidates.sum(axis=(1, 2))

    y = 3 * (X["site"] == "B") + rng.normal(size=90)
    mscrt.crt(X, y, "x0", statistic=having(object, prepare=staticmethod(prepare)), copies=9)
    assert set(kept) == {"site"}


def test_a_member_that_must_answer_may_not_return_none(abc):
    update = having(object, columns=(0,), independent=True, draw_summaries=returning(None))
    update.sufficient_statistic = lambda state: np.sort(state[:, :, 0])
    update.redraw = lambda state, rng: rng.permuted(state, axis=1)
    with pytest.raises(mscrt.PluginError, match="draw_summaries returned None"):
        mscrt.screen(abc, "y", ["a"], family=having(object, updates=returning([update])), statistic="lm-ssr")
