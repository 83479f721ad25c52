"""What a selection procedure must do to keep its promise."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from mscrt_core._engine.procedures import select_with
from mscrt_core._registry.capabilities import Members
from mscrt_core.arrays import Floats
from mscrt_core.testing._spelling import require_spelling
from mscrt_core.testing._subject import FALSE_ALARM, Subject

_GROUPS = 10
_LEVEL = 0.1
_RUNS = 3000
_DEPENDENCE = ("independent", "positive", "any")


def optional_members_are_sound(subject: Subject) -> None:
    require_spelling(subject, subject.plugin, "procedure")
    for pvalues in np.random.default_rng(0).random((20, _GROUPS)) ** 4:
        select_with(subject.chosen, pvalues, _LEVEL)


def the_smallest_threshold_is_true(subject: Subject) -> None:
    for groups in (1, _GROUPS, 200):
        threshold = subject.plugin.smallest_threshold(groups, _LEVEL)
        mask, _ = select_with(subject.chosen, [1.0] * (groups - 1) + [0.999 * threshold], _LEVEL)
        subject.require(
            mask.tolist() == [False] * (groups - 1) + [True],
            f"did not select just the one p-value below its smallest threshold, {threshold:.3g}, among {groups}. "
            "Return the mask in the order of the input, and a threshold that a lone discovery can pass.",
        )


def the_error_rate_holds(subject: Subject) -> None:
    from scipy.stats import binom

    rate = Members(subject.chosen).get("error_rate", "fdr")
    dependence = Members(subject.chosen).get("dependence", "independent")
    subject.require(rate in ("fdr", "fwer"), f"has the error_rate {rate!r}. State 'fdr' or 'fwer'.")
    subject.require(dependence in _DEPENDENCE, f"has the dependence {dependence!r}. State one of {_DEPENDENCE}.")
    scenarios = list(_scenarios(dependence, np.random.default_rng(_RUNS)))
    # No variable in [0, 1] with mean _LEVEL varies more than a Bernoulli one.
    allowed = binom.isf(FALSE_ALARM / len(scenarios), _RUNS, _LEVEL) / _RUNS
    for label, signals, runs in scenarios:
        masks = np.array([select_with(subject.chosen, pvalues, _LEVEL)[0] for pvalues in runs.tolist()])
        false = masks[:, signals:].sum(axis=1)
        error = np.mean(false > 0 if rate == "fwer" else false / np.maximum(masks.sum(axis=1), 1))
        subject.require(
            error <= allowed,
            f"had the {rate} {error:.3f} at level {_LEVEL}, on {label} p-values with {signals} signals among "
            f"{_GROUPS}. Lower its thresholds, or state a weaker error_rate or dependence.",
        )


def _scenarios(dependence: str, rng: Generator) -> Iterator[tuple[str, int, Floats]]:
    from scipy.special import ndtr

    for label, shared in [("independent", 0.0), ("positively dependent", 0.5)][: 1 + (dependence != "independent")]:
        for signals in (0, _GROUPS // 2):
            z = np.sqrt(shared) * rng.normal(size=(_RUNS, 1)) + np.sqrt(1 - shared) * rng.normal(size=(_RUNS, _GROUPS))
            yield label, signals, ndtr(z - 5 * (np.arange(_GROUPS) < signals))
    if dependence == "any":
        yield "adversely dependent", 0, _adverse(rng)


def _adverse(rng: Generator) -> Floats:
    """Uniform p-values of which, with chance level / k, exactly k fall just under k · level / groups."""
    ranks = np.arange(1, _GROUPS + 1)
    small = rng.choice(np.append(0, ranks), size=(_RUNS, 1), p=np.append(1 - (_LEVEL / ranks).sum(), _LEVEL / ranks))
    uniform = rng.random((_RUNS, _GROUPS))
    pvalues = np.where(ranks <= small, (small - uniform) * _LEVEL / _GROUPS, _LEVEL + (1 - _LEVEL) * uniform)
    return rng.permuted(pvalues, axis=1)


CHECKS = (optional_members_are_sound, the_smallest_threshold_is_true, the_error_rate_holds)
