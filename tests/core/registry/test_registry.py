"""Any combination of plugins: what can work does, and each error names the plugin concerned."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import mscrt_core as mscrt
from mscrt_core import hookspecs
from tests.notebook import Permute, covariance, having, register, run
from tests.support import ROOT

OURS = [plugin for plugin in mscrt.plugins() if plugin.package == "mscrt"]
PLUGINS = [each.name for each in OURS if each.families or each.statistics or each.procedures or each.models]


def test_the_core_alone_runs_objects_from_a_notebook(abc):
    result = run(abc, mscrt.Registry([]))
    assert (result.pvalue, result.family, result.statistic_name) == (0.05, "Permute", "covariance")
    with pytest.raises(mscrt.InputError, match="No family fits.*gaussian"):
        run(abc, mscrt.Registry([]), family="auto")


USES = {
    "classic": lambda r, d: run(d, r, family=r.family("classic", covariance=np.eye(3))).pvalue,
    "dependent": lambda r, d: run(d, r, family="clustered", clusters=np.arange(100) // 5).pvalue,
    "discrete": lambda r, d: run(d.assign(b=d["b"] > 0), r, family="discrete", given=[]).pvalue,
    "distill": lambda r, d: run(d, r, statistic=r.statistic("distill", second=covariance)).pvalue,
    "gaussian": lambda r, d: run(d, r, family="mvn").pvalue,
    "glm": lambda r, d: run(d, r, statistic="lm-ssr").pvalue,
    "logistic": lambda r, d: run(d.assign(b=d["b"] > 0), r, family="logistic").pvalue,
    "mixed": lambda r, d: run(d.assign(b=d["b"] > 0), r, family="mixed").pvalue,
    "multiplicity": lambda r, d: mscrt.select_groups(
        d, "y", [["b"]], procedure="by", family=Permute(), statistic=covariance, copies=19, rng=0, registry=r
    ).pvalues[0],
    "omnibus": lambda r, d: run(d, r, statistic="omnibus").pvalue,
    "regression": lambda r, d: (
        mscrt.explain(d, "y", "b", family=Permute(), statistic=covariance, copies=19, rng=0, registry=r).test.pvalue
    ),
    "screening": lambda r, d: run(d, r, statistic="score").pvalue,
    "trees": lambda r, d: run(d, r, statistic=r.statistic("rf", trees=20)).pvalue,
    "trial": lambda r, d: run(d, r, family="auto", randomized=True).pvalue,
    "wide": lambda r, d: run(d, r, family="wide").pvalue,
}
NEEDS = {"dependent": ("discrete", "gaussian", "logistic"), "wide": ("gaussian",)}


@pytest.mark.parametrize("plugin", PLUGINS)
def test_each_plugin_works_alone(abc, plugin):
    assert USES[plugin](mscrt.Registry([plugin, *NEEDS.get(plugin, ())]), abc) == 0.05


@pytest.mark.parametrize("plugin", PLUGINS)
def test_without_one_plugin_the_others_work_and_its_entries_name_it(abc, plugin):
    registry = mscrt.Registry([name for name in (*PLUGINS, "tables") if name != plugin])
    assert {USES[other](registry, abc) for other in PLUGINS if plugin not in (other, *NEEDS.get(other, ()))} == {0.05}
    assert run(abc, registry, statistic="auto").pvalue == 0.05
    with pytest.raises(mscrt.InputError, match=f"not loaded: {plugin} "):
        USES[plugin](registry, abc)


@pytest.mark.parametrize(
    ("loaded", "options", "message"),
    [
        (["distill"], {"statistic": "lm-l1-r-ssr"}, "needs the plugin 'glm'"),
        (["trees"], {"statistic": "rf-rr"}, "needs the plugin 'distill'"),
        (["dependent"], {"family": "clustered"}, "needs the plugin 'discrete'"),
        (["mixed"], {"family": "mixed"}, "Unknown family 'gaussian'.*not loaded.*gaussian"),
    ],
)
def test_an_entry_says_which_plugin_it_needs(abc, loaded, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        run(abc, mscrt.Registry(loaded), **options)


def test_the_variable_chooses_the_plugins(monkeypatch):
    monkeypatch.setenv("MSCRT_PLUGINS", "gaussian, glm")
    assert [plugin.name for plugin in mscrt.Registry().plugins() if not plugin.error] == ["gaussian", "glm", "tables"]
    monkeypatch.setenv("MSCRT_PLUGINS", "gauss")
    with pytest.raises(mscrt.InputError, match="MSCRT_PLUGINS names 'gauss'"):
        mscrt.Registry()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as pip would, and return a registry that has found it."""

    def install(source):
        (tmp_path / "stranger_plugin.py").write_text("from mscrt_core import hookimpl\n" + textwrap.dedent(source))
        info = tmp_path / "stranger_kit-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger-kit\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[mscrt]\nstranger = stranger_plugin\n")
        monkeypatch.syspath_prepend(tmp_path)
        return mscrt.Registry()

    yield install
    sys.modules.pop("stranger_plugin", None)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("raise ImportError('no such library')", "no such library"),
        ("@hookimpl\ndef mscrt_register_statistic(register): ...", "unknown hook 'mscrt_register_statistic'"),
        ("@hookimpl\ndef mscrt_register_statistics(registry): ...", "registry"),
        ("def mscrt_register_statistics(register): ...", "decorate mscrt_register_statistics"),
        ("@hookimpl\ndef mscrt_register_statistics(register):\n  register('half', dict)\n  1 / 0", "ZeroDivision"),
        ("@hookimpl\ndef mscrt_register_statistics(register): register('half', 3)", "class or function"),
    ],
)
def test_a_broken_plugin_is_reported_and_the_others_load(abc, install, source, reason):
    registry = install(source)
    (broken,) = (plugin for plugin in registry.plugins() if plugin.error)
    assert (broken.name, broken.package) == ("stranger", "stranger-kit")
    assert reason in broken.error
    assert run(abc, registry, family="mvn").pvalue == 0.05
    with pytest.raises(mscrt.InputError, match="Unknown statistic 'half'.*stranger .failed to load"):
        registry.statistic("half")


def test_a_clash_of_names_names_both_packages(install):
    registry = install("@hookimpl\ndef mscrt_register_statistics(register): register('MaxCor', dict)")
    with pytest.raises(mscrt.PluginError, match="'glm' of mscrt and by plugin 'stranger' of stranger-kit"):
        registry.statistic("maxcor")
    assert registry.statistic("lm-ssr").name == "lm-ssr"


class Scoring:
    def __init__(self, scorer):
        self.prepare = lambda context, rng: scorer


class Redrawing(Permute):
    def __init__(self, redraw, columns=(0,)):
        self.redraw, self.columns = redraw, columns


def trespass(state, rng):
    state[:, :, 1] = 0
    return state[:, :, :1]


@pytest.mark.parametrize(
    ("role", "entry", "problem"),
    [
        ("statistic", Scoring(lambda batch: batch.sum(axis=1)), r"shape \(1, 2\)"),
        ("statistic", Scoring(lambda batch: np.full(len(batch), np.nan)), "NaN"),
        ("statistic", Scoring(lambda batch: 1 / 0), "ZeroDivisionError"),
        ("statistic", Scoring(None), "returned None from prepare"),
        ("statistic", Permute(), "has no prepare"),
        ("family", Redrawing(trespass), "a column that it does not own"),
        ("family", Redrawing(lambda state, rng: state + 1), "may change no other"),
        ("family", Redrawing(lambda state, rng: state, columns=(0, 5)), "claims the columns"),
        ("family", Redrawing(lambda state, rng: state[:, :, :1] * np.nan), "NaN"),
    ],
)
def test_a_faulty_entry_is_named_with_its_plugin(abc, role, entry, problem):
    class Notebook:
        @mscrt.hookimpl
        def mscrt_register_statistics(self, register):
            register("faulty", lambda: entry)

        mscrt_register_families = mscrt_register_statistics

    registry = mscrt.Registry([])
    registry.register(Notebook(), "culprit")
    with pytest.raises(mscrt.PluginError, match=f"{role} 'faulty' .plugin 'culprit'.*{problem}"):
        run(abc, registry, ["a", "b"], **{role: "faulty"})


def test_auto_takes_a_strangers_entry_of_higher_priority_where_it_fits(abc):
    class Marginal(Permute):
        def unsupported(self, layout):
            return "it takes no given columns" if layout.given else None

    class Notebook:
        @mscrt.hookimpl
        def mscrt_register_families(self, register):
            register("marginal", Marginal, priority=99)

    registry = mscrt.Registry()
    registry.register(Notebook())
    assert [run(abc, registry, family="auto", given=given).family for given in ([], None)] == ["marginal", "mvn"]
    with pytest.raises(mscrt.PluginError, match="registered by"):
        registry.register(Notebook(), "again")


def test_an_unknown_option_lists_the_known_ones():
    with pytest.raises(mscrt.InputError, match="'tree'.*'trees'"):
        mscrt.statistic("rf", tree=5)


def test_every_hook_and_entry_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    hooks = [name for name in dir(hookspecs) if name.startswith("mscrt_")]
    entries = [name for plugin in OURS for name in (*plugin.families, *plugin.statistics, *plugin.procedures)]
    entries += [name for plugin in OURS for name in (*plugin.readers, *plugin.transforms, *plugin.commands)]
    assert len(hooks) == 11
    assert [name for name in (*hooks, *entries) if f"`{name}" not in manual] == []


def test_a_plugin_that_the_variable_leaves_out_is_never_imported(install, monkeypatch):
    monkeypatch.setenv("MSCRT_PLUGINS", "glm")
    install("")
    assert "stranger_plugin" not in sys.modules


def test_a_graph_learner_reaches_other_plugins_through_the_registry_passed(abc):
    learner = having(learn_graph=lambda self, columns, *, blocks, penalty: [(0, 2)], unsupported=lambda *_: None)

    class Notebook:
        @mscrt.hookimpl
        def mscrt_register_families(self, register):
            register("gaussian", lambda **options: learner)

    registry = mscrt.Registry(["mixed"])
    registry.register(Notebook())
    edges = mscrt.learn_graph(abc, family="mixed", registry=registry).dropna()
    assert edges.to_numpy().tolist() == [["a", "c"]]


def test_a_second_stage_is_looked_up_in_the_registry_passed(abc):
    registry = register(mscrt.Registry(["distill"]), "statistics", "mine", mscrt.statistic("maxcor"))
    assert run(abc, registry, statistic=registry.statistic("distill", second="mine")).pvalue == 0.05


def test_a_plugin_may_use_a_studys_name_while_it_is_imported(install, tmp_path, monkeypatch):
    install(
        """
        from mscrt_core import curved_terms, Screen
        @hookimpl
        def mscrt_register_statistics(register): register("late", dict)
        """
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    for first in ("import stranger_plugin", "pass"):
        code = f"{first}; import mscrt_core; print(mscrt_core.statistic('late'))"
        assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "{}"
