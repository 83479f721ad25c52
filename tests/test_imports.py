"""No import leads back to its module, and none loads a heavy library before it is needed."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

from tests.release.surface import MODULES
from tests.support import ROOT


def imported(path, modules):
    """Those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield full if (full := f"{node.module}.{alias.name}") in modules else node.module


def test_there_is_no_cycle():
    """import-linter compares siblings, and so misses a module that imports the package which imports it."""
    paths = [path for folder in ("mscrt_core", "mscrt_plugins") for path in (ROOT / folder).rglob("*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    graph = {name: set(imported(path, modules)) for name, path in modules.items()}
    assert "mscrt_core._api.names" in graph["mscrt_core"]
    # Those are for type checkers alone, as the last test here shows.
    for door in (f"mscrt_core{suffix}" for suffix in MODULES):
        graph[door] = {name for name in graph[door] if not name.startswith("mscrt_plugins")}
    TopologicalSorter(graph).prepare()


def test_importing_the_core_and_loading_plugins_stays_light():
    heavy = "{'numba', 'xgboost', 'statsmodels', 'sklearn', 'matplotlib', 'scipy'}"
    code = f"import sys, mscrt_core.cli; mscrt_core.plugins(); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_importing_the_core_imports_no_plugin():
    code = "import sys, mscrt_core.cli, mscrt_core.engine; print([m for m in sys.modules if 'mscrt_plugins' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_version_needs_no_numerical_library():
    code = "import sys, mscrt_core.cli as cli; cli.main(['--version'], standalone_mode=False)"
    code += "; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split()[-1] == "False"
