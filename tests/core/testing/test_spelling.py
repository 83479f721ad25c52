"""A misspelt optional member is caught, on whichever object it belongs to, and an honest helper is not."""

from types import SimpleNamespace
from typing import Protocol

import numpy as np
import pytest

import mscrt_core as mscrt
from mscrt_core import hookspecs
from mscrt_core._contract import capabilities
from mscrt_core._registry.chosen import Chosen
from mscrt_core.testing import check_family, check_procedure, check_statistic
from mscrt_core.testing._spelling import optional_members, require_spelling
from mscrt_core.testing._subject import Subject
from tests.core.testing.families import Rotate

ROLES = ("family", "update", "statistic", "scorer", "procedure")


def spell(role, **members):
    owner = SimpleNamespace(**members)
    require_spelling(Subject(Chosen(owner, role, "mine", "a test"), mscrt.Registry.default()), owner, role)


def anything(*arguments, **options):
    return None


@pytest.mark.parametrize(
    ("role", "name", "value", "meant"),
    [
        ("update", "exakt", False, "exact"),
        ("update", "is_exact", False, "exact"),
        ("update", "isExact", np.False_, "exact"),
        ("update", "EXACT", False, "exact"),
        ("update", "exactness", False, "exact"),
        ("update", "model_fre", True, "model_free"),
        ("update", "modelfree", True, "model_free"),
        ("update", "independant", True, "independent"),
        ("update", "notes", "It was rounded.", "note"),
        ("update", "stukc", "it is pinned", "stuck"),
        ("family", "assumptions", "it is Gaussian", "assumption"),
        ("family", "diagnostics", lambda covariates, updates: [], "diagnose"),
        ("family", "learngraph", lambda columns, blocks, penalty: [], "learn_graph"),
        ("family", "fuze", anything, "fuse"),
        ("statistic", "unsuported", lambda layout: None, "unsupported"),
        ("statistic", "response", ("binary",), "responses"),
        ("scorer", "blames", lambda candidate: candidate, "blame"),
        ("procedure", "errorRate", "fwer", "error_rate"),
        ("procedure", "dependency", "any", "dependence"),
    ],
)
def test_a_near_miss_is_caught(role, name, value, meant):
    with pytest.raises(mscrt.PluginError, match=f"'{name}'.*Rename it to '{meant}'"):
        spell(role, **{name: value})


@pytest.mark.parametrize(
    ("role", "members"),
    [
        ("update", {"_exakt": False, "exact_solver": True, "extract": anything, "dependent": True}),
        ("update", {"node": "age", "notation": "x", "stack": np.zeros(3), "model": "linear", "model_fit": True}),
        ("update", {"exact": False, "is_exact": False}),
        ("family", {"names": ("a", "b"), "namespace": "mine", "sample": anything, "same": "yes"}),
        ("family", {"normalized": True, "normal": anything, "normalise": lambda values: values, "fused": True}),
        ("family", {"diagonal": anything, "deciles": anything, "learn_edges": anything, "diagnostics": {}}),
        ("family", {"diagnose": anything, "diagnostics": anything}),
        ("statistic", {"is_exact": True, "response": "ranks", "dependency": "linear"}),
        ("scorer", {"response": ("a", "b"), "flame": anything}),
        ("procedure", {"error": "none", "error_rates": (0.05, 0.1)}),
    ],
)
def test_honest_helpers_are_left_alone(role, members):
    spell(role, **members)


def test_a_flag_that_contradicts_the_inherited_one_is_caught():
    with pytest.raises(mscrt.PluginError, match="Rename it to 'exact'"):
        spell("update", exact=True, exakt=False)


def test_every_capability_has_an_owner():
    found = {protocol.__name__ for role in (*ROLES, "reader", "model") for protocol, _, _ in optional_members(role)}
    assert found == {name for name in hookspecs.__all__ if name.startswith("Has")}


def test_a_new_capability_is_covered_by_being_in_the_contract(monkeypatch):
    class HasWeights(Protocol):
        __module__ = capabilities.__name__

        def weights(self, candidate): ...

    spell("scorer", wieghts=anything)
    monkeypatch.setattr(capabilities, "HasWeights", HasWeights, raising=False)
    with pytest.raises(mscrt.PluginError, match="Rename it to 'weights'"):
        spell("scorer", wieghts=anything)


class Diagnosing(Rotate):
    def diagnostics(self, covariates, updates):
        return []


class Blaming:
    responses = ()

    def prepare(self, context, rng):
        def score(candidates):
            return candidates.sum(axis=(1, 2))

        score.blaem = anything
        return score


@pytest.mark.parametrize(
    ("check", "entry", "message"),
    [
        (check_family, Diagnosing(), "has the member 'diagnostics'"),
        (check_family, Rotate(model_fre=True), "has an update with the member 'model_fre'"),
        (check_statistic, SimpleNamespace(prepare=anything, respones=("binary",)), "has the member 'respones'"),
        (check_statistic, Blaming(), "has a scorer with the member 'blaem'"),
        (
            check_procedure,
            SimpleNamespace(select=anything, smallest_threshold=anything, guarantee="", randomized=False, nmae="x"),
            "has the member 'nmae'",
        ),
    ],
)
def test_each_check_looks_at_its_objects(check, entry, message):
    with pytest.raises(AssertionError, match=f"optional_members_are_sound.*{message}"):
        check(entry)
