"""The releases' manuals and example plugin still run. What they print may change."""

import json
import shlex
import sys
from functools import cache
from types import ModuleType

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_core.testing import check_family, check_procedure, check_statistic
from tests.release.surface import FIXTURES, RELEASES

MANUAL = {
    f"{release}-{page}": blocks
    for release, folder in RELEASES.items()
    for page, blocks in json.loads((folder / "manual.json").read_text("utf-8")).items()
}


@pytest.mark.parametrize("page", MANUAL)
@pytest.mark.slow
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    mpl.use("Agg")
    plt.close("all")
    # An example may add to the default registry.
    monkeypatch.setattr(mscrt.Registry, "default", cache(mscrt.Registry))
    monkeypatch.chdir(tmp_path)
    # Classes defined by an example must be found in __main__ to be pickled, as in a script.
    monkeypatch.setitem(sys.modules, "__main__", script := ModuleType("__main__"))
    for language, code in MANUAL[page]:
        if language == "python":
            exec(compile(code, page, "exec"), vars(script))
        for line in (line for line in code.splitlines() if line.startswith("mscrt ")):
            result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.stderr


@pytest.fixture
def registry(tmp_path, monkeypatch):
    """One that has found the example plugin by its entry point."""
    info = tmp_path / "mscrt_poisson-0.1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mscrt-poisson\nVersion: 0.1\n")
    (info / "entry_points.txt").write_text("[mscrt]\npoisson = mscrt_poisson\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(FIXTURES)
    yield mscrt.Registry()
    for name in [name for name in sys.modules if name.startswith("mscrt_poisson")]:
        del sys.modules[name]


def test_the_example_plugin_selects(registry):
    rng = np.random.default_rng(0)
    X, graph = registry.family("poisson").simulate(80, rng)
    options = {"family": "poisson", "statistic": "spearman", "procedure": "bonferroni", "copies": 49, "rng": 0}
    chosen = mscrt.select_groups(X, 3 * X["a"] + rng.normal(size=80), graph=graph, registry=registry, **options)
    assert "a" in chosen.selected
    assert chosen.exact
    assert "Poisson" in chosen.tests[0].assumption


@pytest.mark.slow
def test_the_example_plugin_conforms(registry):
    check_family("poisson", registry=registry)
    check_statistic("spearman", registry=registry)
    check_procedure("bonferroni", registry=registry)
