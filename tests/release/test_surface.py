"""Every name, argument, entry, flag and JSON key of the release still exists, and takes the calls that it took."""

import json

import pytest

from tests.release import surface
from tests.support import ROOT

_WITH_AN_UPGRADE_STEP = {"HasNormalize", "HasLearnGraphWithRegistry", "HasFollowedTerms", "HasStudySimulator"}
_WITH_AN_UPGRADE_STEP |= {"simulator", "study_simulator", "HasExample", "HasEstimateEffect", "readable"}
# These arguments set private fields.
_PRIVATE = {"implied", "recognized_count"}
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=surface.RELEASES)
def released(request):
    return lambda name: json.loads((surface.RELEASES[request.param] / f"{name}.json").read_text("utf-8"))


def breaks(before, now):
    """The parameters for which a call that suited `before` would fail, or mean something else."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        new_place, new_kind, new_default = current.get(name, (None, None, None))
        moved = kind in _POSITIONAL and new_place != place
        with_target_terms = new_kind == "POSITIONAL_OR_KEYWORD" and not kind.startswith("VAR")
        if moved or not (new_kind == kind or with_target_terms) or default not in ("required", new_default):
            yield name
    known = {name for name, _, _ in before}
    yield from (name for name, kind, default in now if name not in known and default == "required" and kind[0] != "V")


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, b=1: None, ["c"]),
        (lambda a, b=5, *, c=2: None, ["b"]),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b"]),
        (lambda a, b=1, *, c=2, d: None, ["d"]),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(now, broken):
    assert list(breaks(surface.parameters(lambda a, b=1, *, c=2: None), surface.parameters(now))) == broken


def test_names_and_signatures(released):
    before, now = released("signatures"), surface.signatures()
    before = {name: was for name, was in before.items() if not name.endswith(" gaussian.normalize")}
    before = {name: was for name, was in before.items() if _WITH_AN_UPGRADE_STEP.isdisjoint(name.split("."))}
    assert sorted(set(before) - set(now)) == []
    broken = {name: set(breaks(was, now[name] or [])) - _PRIVATE for name, was in before.items() if was is not None}
    assert {name: parameters for name, parameters in broken.items() if parameters} == {}


def test_the_changelog_has_a_step_for_each_name_that_broke():
    changelog = (ROOT / "docs/changelog.md").read_text("utf-8")
    assert [name for name in _WITH_AN_UPGRADE_STEP if f"{name}`" not in changelog] == []


def test_commands_and_flags(released):
    before, now = released("flags"), surface.flags()
    assert sorted(set(before) - set(now)) == []
    for flag, was in before.items():
        assert now[flag]["switch"] == was["switch"], flag
        assert now[flag]["multiple"] >= was["multiple"], flag
        assert now[flag]["choices"] is None or set(now[flag]["choices"]) >= set(was["choices"] or [None]), flag
    commands = {flag.split()[0] for flag in before}
    required = {flag for flag, each in now.items() if each["required"] and flag.split()[0] in commands}
    assert required <= {flag for flag, was in before.items() if was["required"]}


def test_json_keys(released):
    now = surface.json_keys()
    assert [(name, key) for name, keys in released("json_keys").items() for key in keys if key not in now[name]] == []
