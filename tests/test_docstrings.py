"""Each public docstring is complete, and its examples print what it says that they print."""

import doctest
import inspect
import re
from importlib import import_module

import attrs
import pytest

import mscrt_core as mscrt
from tests.release.surface import MODULES
from tests.support import ROOT

DOORS = [import_module(f"mscrt_core{suffix}") for suffix in MODULES]
PUBLIC = {f"{door.__name__}.{name}": getattr(door, name) for door in DOORS for name in door.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each) and "mscrt" in each.__module__}
EXAMPLES = {name: each.__doc__ for name, each in (FUNCTIONS | CLASSES).items() if ">>>" in (each.__doc__ or "")}


def listed(documented, section):
    found = re.search(rf"^{section}:\n((?:    .*\n?)+)", inspect.getdoc(documented), re.MULTILINE)
    return set(re.findall(r"^    \**(\w+)[^:\n]*:", found[1], re.MULTILINE)) if found else set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {"__name__": "__main__"}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_arguments_result_and_example(name):
    function, text = FUNCTIONS[name], FUNCTIONS[name].__doc__
    signature = inspect.signature(function)
    shared = listed(mscrt.crt, "Args") if "`crt`" in text else set()
    assert set(signature.parameters) - shared <= listed(function, "Args") <= set(signature.parameters)
    assert ("Returns:" in text) == (signature.return_annotation not in (None, "None"))
    # The hooks share the example of Register.
    assert name in EXAMPLES or function.__name__.startswith("mscrt_register_")


@pytest.mark.parametrize("name", [name for name, each in CLASSES.items() if attrs.has(each)])
def test_a_data_class_has_its_attributes(name):
    fields = {field.name for field in attrs.fields(CLASSES[name]) if not field.name.startswith("_")}
    assert listed(CLASSES[name], "Attributes") == fields


def test_the_api_page_shows_every_public_module():
    shown = re.findall(r"^::: (\S+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(shown) == sorted(door.__name__ for door in DOORS)
