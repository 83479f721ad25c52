"""Grades and notes, from the updates to the summary."""

import pytest

import mscrt_core as mscrt
from tests.notebook import Permute, covariance, having, run


def family_of(*updates):
    return having(updates=lambda self, covariates: [having(**members) for members in updates])


def select(abc, family):
    return mscrt.select_groups(abc, "y", family=family, statistic=covariance, procedure="bh", copies=99, rng=0)


def by_column(members):
    """A family whose update has `members(name of the target)`."""
    return having(updates=lambda self, covariates: [having(**members(covariates.layout.target[0].name))])


@pytest.mark.parametrize(
    ("updates", "grade"),
    [
        ([{"model_free": True}, {"model_free": True}], "model-free"),
        ([{"model_free": True}, {}], "model"),
        ([], "model"),
        ([{"model_free": True}, {"model_free": True, "exact": False}], "approximate"),
    ],
)
def test_the_grade_is_that_of_the_weakest_update(abc, updates, grade):
    result = run(abc, family=family_of(*updates))
    assert (result.validity, result.to_dict()["validity"], result.exact) == (grade, grade, grade != "approximate")
    assert f"Validity {grade} (" in " ".join(str(result).split())
    assert not any("approximate" in warning for warning in result.warnings)


@pytest.mark.parametrize(("second", "grade"), [({}, "model"), ({"exact": False}, "approximate")])
def test_a_selection_has_the_grade_of_its_weakest_group(abc, second, grade):
    chosen = select(abc, by_column(lambda name: second if name == "b" else {"model_free": True}))
    assert [test.validity for test in chosen.tests] == ["model-free", grade, "model-free"]
    assert (chosen.validity, chosen.to_dict()["validity"]) == (grade, grade)
    assert f"Validity {grade} (" in " ".join(str(chosen).split())


def test_the_notes_of_updates_are_shown_once_in_every_form(abc):
    family = family_of({"note": "Rare <levels> stay."}, {"note": "Rare <levels> stay."}, {})
    for result in (run(abc, family=family), select(abc, family)):
        assert (result.notes, result.warnings) == (("Rare <levels> stay.",), ())
        assert result.to_dict()["notes"] == ["Rare <levels> stay."]
        assert str(result).count("Rare <levels> stay.") == result._repr_html_().count("Rare &lt;levels&gt; stay.") == 1
    assert run(abc, family=Permute()).notes == ()


def test_a_selection_says_whose_note_it_is_and_does_not_list_one_for_each_group(abc):
    wide = abc.assign(**{f"x{k}": abc["a"].sample(frac=1, random_state=k).to_numpy() for k in range(9)})
    chosen = select(wide, by_column(lambda name: {"note": "Shared." if name in "bc" else f"About {name}."}))
    assert chosen.notes[:2] == ("Groups 'b', 'c': Shared.", "Group 'a': About a.")
    assert chosen.notes[4:] == ("`tests` (--json) holds 7 more notes on the groups.",)
    assert chosen.tests[-1].notes == ("About x8.",)


def test_a_goodness_of_fit_test_has_notes_too(abc):
    notes = mscrt.goodness_of_fit(abc, mscrt.band_graph(list("abc"), 1), copies=9).notes
    assert "never mentions 'y'" in notes[0]


def test_a_selection_states_each_model_once(abc):
    frame = abc.assign(c=abc["c"] + abc["b"] ** 2, arm=abc["a"] > 0).drop(columns="a")
    chosen = mscrt.select_groups(frame, "y", statistic="lm-ssr", copies=19, rng=0)
    text = " ".join(str(chosen).split())
    assert len({test.assumption for test in chosen.tests}) == 3
    assert [text.count(words) for words in ("Assumes", "The rows are", "is Gaussian", "logistic regression")] == [1] * 4
