"""How `auto` passes over a family whose copies would not move."""

import numpy as np
import pytest

import mscrt_core as mscrt
from tests.notebook import covariance, having, register, run


def ranked(**families):
    """A registry of these families alone, the best first."""
    registry = mscrt.Registry(["multiplicity"])
    for rank, (name, members) in enumerate(families.items()):
        register(registry, "families", name, having(**members), priority=-rank)
    return registry


def declining(reason, **members):
    return {"declines": lambda self, covariates: reason} | members


def never(self, covariates):
    raise AssertionError("asked")


UNFIT = {"unsupported": lambda self, layout: "it does not fit", "declines": never}


@pytest.mark.parametrize(
    ("families", "note"),
    [
        (
            {"unfit": UNFIT, "taken": declining(None, model_free=True), "later": {"declines": never}},
            "",
        ),
        (
            {"one": declining("its strata are single rows."), "two": declining("no"), "taken": {"exact": False}},
            "because its strata are single rows.",
        ),
        (
            {"taken": declining("its strata are single rows"), "two": declining("no"), "unfit": UNFIT},
            "as no other fits, although its strata are single rows.",
        ),
    ],
)
def test_auto_takes_the_first_that_fits_and_does_not_decline_and_says_why(abc, families, note):
    result = run(abc, ranked(**families), family="auto")
    assert result.family == "taken"
    assert result.notes == (f"The target was simulated with the family 'taken', {note}",) * bool(note)


def test_a_named_family_is_never_asked(abc):
    assert run(abc, ranked(named={"declines": never}), family="named").notes == ()


def test_sample_copies_chooses_as_crt_does(abc):
    registry = ranked(still=declining("it is stuck", redraw=lambda self, state, rng: state), moving={})
    copies = mscrt.sample_copies(abc, "b", exclude="y", copies=19, rng=0, registry=registry)
    scores = [covariance(copy, None, abc["y"].to_numpy()) for copy in copies]
    np.testing.assert_allclose(scores, run(abc, registry, family="auto").null_distribution)
    assert np.ptp(scores) > 0


def test_a_selection_asks_once_for_each_group(abc):
    asked = []
    registry = ranked(only={"declines": lambda self, covariates: asked.append(covariates.layout.target[0].name)})
    chosen = mscrt.select_groups(abc, "y", statistic=covariance, copies=9, registry=registry)
    assert (asked, len(chosen.notes)) == (["a", "b", "c"], 0)


def test_a_reason_must_be_text(abc):
    with pytest.raises(mscrt.PluginError, match="family 'odd'.*declines returned True"):
        run(abc, ranked(odd=declining(True)), family="auto")
