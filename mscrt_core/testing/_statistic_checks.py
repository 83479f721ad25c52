"""What a statistic must do for the data and the copies to be treated alike, and to have power."""

import pickle
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core._api.responses import response, survival
from mscrt_core._contract.errors import InputError, PluginError
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.response import RESPONSE_FORMS
from mscrt_core._contract.statistic import Context
from mscrt_core._contract.summaries import Summaries
from mscrt_core._data.loading import load_study
from mscrt_core._data.options import DataOptions
from mscrt_core._engine.chain import repeat
from mscrt_core._engine.options import Options
from mscrt_core._engine.scoring import CheckedScorer, prepare_scorer
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.target import Target
from mscrt_core._registry.choice import objection
from mscrt_core._registry.responses import form_words
from mscrt_core.arrays import Floats
from mscrt_core.testing._spelling import require_spelling
from mscrt_core.testing._subject import Subject
from mscrt_core.testing._threads import ADVICE, calls_interfere

_COLUMNS = 4
_SIGNALS = ("linear", "curved", "interaction", "spread")


@frozen
class _Shape:
    """Without a response, every column is in the target and there is a graph, whatever is asked here."""

    rows: int = 100
    target: tuple[int, ...] = (0, 1)
    graph: bool = False


_USUAL = _Shape()
_UNUSUAL = (_Shape(31, (0,)), _Shape(60, (3, 0, 1), graph=True), _Shape(60, tuple(range(_COLUMNS))))


@frozen
class _Shuffle:
    """Permutes each column, which is exact for the independent columns simulated here, and needs no plugin."""

    columns: tuple[int, ...] = ()
    independent = True

    def updates(self, covariates: Covariates) -> Sequence["_Shuffle"]:
        return [_Shuffle(covariates.layout.movable)]

    def sufficient_statistic(self, state: Floats) -> Floats:
        return np.sort(state, axis=1).reshape(len(state), -1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return rng.permuted(state[:, :, self.columns], axis=1)


@frozen(eq=False)
class _Case:
    """The first of the `candidates` carries a planted signal; the others are shuffles of it."""

    label: str
    subject: Subject
    context: Context
    candidates: Floats

    def scorer(self, statistic: Any = None) -> CheckedScorer:
        chosen = self.subject.chosen if statistic is None else evolve(self.subject.chosen, plugin=statistic)
        return prepare_scorer(chosen, self.context, np.random.default_rng(0))

    def require(self, condition: object, problem: str) -> None:
        self.subject.require(condition, f"{problem} (Seen with {self.label}.)")


def _cases(subject: Subject, copies: int = 3) -> Iterator[_Case]:
    cases = [case for kinds in _kinds() if (case := _case(subject, *kinds, "linear", copies))]
    subject.require(cases, "accepts none of the simulated cases. Mend its responses or unsupported.")
    return iter(cases)


def _kinds() -> Iterator[tuple[str | None, str]]:
    yield from product([*RESPONSE_FORMS, None], ["continuous"])
    yield from product(["continuous", "binary", None], ["discrete", "categorical"])


def _case(
    subject: Subject, kind: str | None, columns: str, signal: str, copies: int, shape: _Shape = _USUAL
) -> _Case | None:
    rows = shape.rows
    rng = np.random.default_rng(rows)
    table = (
        rng.standard_normal((rows, _COLUMNS))
        if columns == "continuous"
        else rng.integers(3, size=(rows, _COLUMNS)) * 1.0
    )
    first, second = (table[:, :2] - table[:, :2].mean(axis=0)).T
    planted = dict(zip(_SIGNALS, (first, first**2, first * second, np.exp(first) * rng.normal(size=rows)), strict=True))
    latent = 2 * planted[signal] / planted[signal].std() + 0.5 * table[:, 2] + rng.standard_normal(rows)
    if kind is None:
        table[:, 3] = latent if columns == "continuous" else np.digitize(latent, np.quantile(latent, [1 / 3, 2 / 3]))
    graph = [(0, 1), (1, 2), (2, 3)] if kind is None or shape.graph else None
    data = DataOptions(graph=graph, categorical=range(_COLUMNS * (columns == "categorical")))
    y = ... if kind is None else _response(kind, latent, rng)
    study = load_study(table, y, {"target": range(_COLUMNS) if kind is None else shape.target}, data)
    if study.response and kind == "start-stop":
        study = evolve(study, response=evolve(study.response, subjects=np.arange(rows) // 2))
    options = Options(seed=rows, family=_Shuffle(), registry=subject.registry)
    target = Target(study, study.targets[0], options)
    context = target._context(SharedFits.of(study, options))
    if objection(subject.chosen, context.layout):
        return None
    candidates = np.concatenate([repeat(target.observed, 1), target.draw(copies, rng)])
    layout = context.layout
    label = (
        f"{rows} rows, {columns} columns ({len(layout.target)} in the target, {len(layout.given)} given), "
        f"{'a' if layout.has_graph else 'no'} graph and {form_words(kind) if kind else 'no response'}"
    )
    return _Case(label, subject, context, candidates)


def _response(kind: str, latent: Floats, rng: Generator) -> Any:
    centred = (latent - np.median(latent)) / latent.std()
    responses = {
        "continuous": latent,
        "binary": centred > 0,
        "multiclass": response(np.digitize(latent, np.quantile(latent, [1 / 3, 2 / 3])), "multiclass"),
        "count": response(rng.poisson(3 * np.exp(centred.clip(-2, 2))), "count"),
        "survival": survival(np.exp(-centred), rng.random(len(latent)) < 0.8),
        "multivariate": np.column_stack([latent, latent + rng.standard_normal(len(latent))]),
        "ordinal": response(np.digitize(latent, np.quantile(latent, [1 / 3, 2 / 3])), "ordinal"),
    }
    exposure = rng.uniform(0.5, 2, len(latent))
    times = np.exp(-centred)
    responses["rate"] = response(rng.poisson(3 * exposure * np.exp(centred.clip(-2, 2))), exposure=exposure)
    late = survival(times, rng.random(len(latent)) < 0.8, start=rng.uniform(0, 0.5, len(latent)) * times.clip(max=1))
    return responses.get(kind, late)


def _agree(one: Floats, other: Floats) -> bool:
    return bool(np.allclose(one, other, rtol=1e-9, atol=1e-9 * np.abs(one).max()))


def optional_members_are_sound(subject: Subject) -> None:
    require_spelling(subject, subject.plugin, "statistic")
    # Only a test with no response asks its scorer for blame.
    for case in {case.context.layout.response is None: case for case in reversed(list(_cases(subject, 1)))}.values():
        scorer = case.scorer()
        require_spelling(subject, scorer.scorer, "scorer")
        if case.context.layout.response is None:
            scorer.blame(case.candidates[0])


def inputs_are_not_modified(subject: Subject) -> None:
    for case in _cases(subject, 1):
        writable = case.candidates.copy()
        case.scorer().scorer(writable)
        case.require((writable == case.candidates).all(), "changed the candidates in place. Work on a copy.")


def scores_are_finite(subject: Subject) -> None:
    for case in _cases(subject, 1):
        case.candidates[1, :, 0] = case.candidates[1, 0, 0]
        case.require(
            np.isfinite(case.scorer()(case.candidates)).all(),
            "gave an infinite score. Guard its divisions and logarithms, for a constant column too.",
        )


def scores_ignore_the_batch(subject: Subject) -> None:
    for case in _cases(subject, 2):
        scorer = case.scorer()
        together = scorer(case.candidates)
        alone = np.concatenate([scorer(candidate[None]) for candidate in case.candidates])
        case.require(
            _agree(together, alone) and _agree(together, scorer(case.candidates[::-1])[::-1]),
            "gave a candidate a score that depends on its batch, its position or earlier calls. Scale by pilots, "
            "not by the batch, and draw all random numbers in prepare.",
        )


def threads_do_not_interfere(subject: Subject) -> None:
    for case in _cases(subject, 1):
        scorer = case.scorer()
        halves = [case.candidates[:1], case.candidates[1:]]
        ways: list[tuple[Any, Sequence[Any]]] = [(scorer.scorer, halves)]
        if short := scorer.members.get("summary_scorer"):
            ways.append((short.score, [Summaries.of(half, short.directions) for half in halves]))
        for score, inputs in ways:
            case.require(
                not calls_interfere(score, [partial(score, each) for each in inputs]),
                f"has a scorer that reuses an array or other state between calls, {ADVICE}",
            )


def summaries_give_the_same_scores(subject: Subject) -> None:
    for case in _cases(subject, 2):
        if short := (scorer := case.scorer()).summary_scorer:
            case.require(
                np.allclose(scorer(case.candidates), short(case.candidates), rtol=1e-7, atol=1e-7),
                "has a summary_scorer that gives other scores than the scorer itself. List every direction that the "
                "scorer reads; the summaries are of the columns less their means.",
            )


def other_shapes_are_scored(subject: Subject) -> None:
    for shape in _UNUSUAL:
        cases = (_case(subject, *kinds, _SIGNALS[0], 1, shape) for kinds in _kinds())
        if (case := next(filter(None, cases), None)) is None:
            continue
        try:
            case.scorer()(case.candidates)
        except PluginError as error:
            raise PluginError(
                f"{str(error).rstrip('.')}. (Seen with {case.label}. Handle any number of columns, none given too, "
                "or return a reason from unsupported.)"
            ) from error
        except InputError:
            # A statistic may refuse data that are too few for it.
            continue


def a_signal_raises_the_score(subject: Subject) -> None:
    def detects(case: _Case) -> bool:
        scores = case.scorer()(case.candidates)
        return bool(scores[0] > scores[1:].max())

    for kinds in _kinds():
        if first := _case(subject, *kinds, _SIGNALS[0], 9):
            others = (_case(subject, *kinds, signal, 9) for signal in _SIGNALS[1:])
            first.require(
                detects(first) or any(case and detects(case) for case in others),
                f"ranked no strong planted signal ({', '.join(_SIGNALS)}) above nine shuffles of it. "
                "Larger scores must mean more evidence: negate a loss or a p-value.",
            )


def it_pickles_and_repeats(subject: Subject) -> None:
    try:
        restored = pickle.loads(pickle.dumps(subject.plugin))
    except (pickle.PickleError, AttributeError, TypeError) as error:
        raise subject.chosen.fault(
            f"cannot be pickled ({error}), so it cannot run on a cluster. Define it at the top level of a module, "
            "and keep lambdas, locks and open files out of its attributes."
        ) from error
    case = next(_cases(subject))
    case.require(
        _agree(case.scorer()(case.candidates), case.scorer(restored)(case.candidates)),
        "gave other scores for the same seed, after pickling. Take every random number from the rng of prepare.",
    )


CHECKS = (
    optional_members_are_sound,
    inputs_are_not_modified,
    scores_are_finite,
    scores_ignore_the_batch,
    threads_do_not_interfere,
    summaries_give_the_same_scores,
    other_shapes_are_scored,
    a_signal_raises_the_score,
    it_pickles_and_repeats,
)
