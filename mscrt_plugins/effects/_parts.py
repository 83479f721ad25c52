"""What `explain` does after the group's test: a test for each node of the tree, and an estimate for each leaf."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, InputError, Response, Result
from mscrt_core.arrays import Floats, Ints
from mscrt_core.display import listing
from mscrt_core.engine import FinishedTest, Options, SharedFits, Study, Target, Workers, is_auto, run_test
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins.effects._estimates import Regressions
from mscrt_plugins.effects._explanation import Importance, Relation
from mscrt_plugins.effects._hierarchy import Node, descend, grow_tree
from mscrt_plugins.effects._importance import importance
from mscrt_plugins.effects._inversion import Residuals, SlopeTest
from mscrt_plugins.effects._relation import relation
from mscrt_plugins.effects._target import split

# Streams of random numbers, numbered clear of those of a test.
_TREE, _IMPORTANCE, _CENTRE, _INTERVAL, _BAND = range(100, 105)
# They bound the time that a tiny level can cost.
_MOST_COPIES = 10_000_000
_MOST_INTERVAL_COPIES = 100_000
# With copies="auto", a node's smallest p-value lies this many times below its share of the level.
_HEADROOM = 3
# A node's test ends once so many copies reach its score, as in a selection.
_EARLY_STOP = 20
# An interval has so many copies beyond each of its ends with copies="auto", and gains little from ten times as many.
_TAIL_COPIES = 25
# The noise of a mean over so many copies adds 1% to the variance of a column's redrawn part.
_CENTRE_COPIES = 100
_TREE_COPIES = 16
_BAND_COPIES = 199
_MOST_CELLS = 2**23
_NO_ESTIMATE = (np.nan, -np.inf, np.inf)


@frozen(eq=False)
class Finding:
    """What is known of one node. `effect` is a leaf's estimate and interval, as a slope or a log ratio.

    A node with no `test` has the p-value `wald`. `regression` says that the interval inverts no test.
    """

    test: Result | None
    effect: tuple[float, float, float] = _NO_ESTIMATE
    relation: Relation | None = None
    wald: float = 1.0
    regression: bool = False

    @property
    def pvalue(self) -> float:
        return self.wald if self.test is None else self.test.pvalue

    @property
    def least(self) -> float:
        """The least that the p-value may be with endless copies."""
        return 0.0 if self.test is not None and self.test.bound else self.pvalue


@frozen(eq=False)
class Parts:
    """The tests and estimates of the nodes under `root`."""

    regressions: Regressions
    options: Options
    fits: SharedFits
    root: Node

    @property
    def study(self) -> Study:
        return self.regressions.study

    @property
    def inverts(self) -> bool:
        """Whether the intervals invert tests. Otherwise they are those of the regressions."""
        return self.regressions.plain and self.study.response_kind == "continuous"

    def examine(self, node: Node, n_jobs: int | None = 1) -> Finding:
        positions, study = self._positions(node), self.study
        if node.level is not None:
            codes = self.regressions.orders[positions[0]][[0, node.level]]
            if (part := _two_levels(next(study.completed()), positions[0], codes)) is None:
                return Finding(None)
            study = part
        options = self._options(node)
        options = evolve(options, early_stop=options.early_stop or _EARLY_STOP, n_jobs=n_jobs)
        if options.auto_copies:
            share = options.level * len(node.leaves) / len(self.root.leaves)
            options = evolve(options, copies=min(max(options.copies, math.ceil(_HEADROOM / share)), _MOST_COPIES))
        fits = self.fits if node.level is None else None
        with _naming_part(study, positions, levels=node.level is not None):
            test = run_test(study, positions, options, fits=fits, check_below=options.level)
        return self.describe(node, test)

    def describe(self, node: Node, test: FinishedTest) -> Finding:
        """Add to the test of one column its relation with the response and, for a leaf, any inverted interval."""
        result, level = test.result, self.options.level
        if len(node.columns) > 1 or not result.mobility or (node.level is not None and not self.inverts):
            return Finding(result)
        target, given, response = split(test.study, self._positions(node))
        observed = target.values[:, 0]
        # The reference of a factor with two levels may have the code 1.
        reverse = node.level is None and self.regressions.orders.get(self._positions(node)[0], [0])[0] == 1

        def draw(source: Target, count: int, purpose: int) -> Iterator[Floats]:
            return (block[:, :, 0] for block in source.blocks(count, purpose))

        def centre_of(source: Target) -> Floats:
            sums = [block.sum(axis=0) for block in draw(source, _CENTRE_COPIES, _CENTRE)]
            return np.sum(sums, axis=0) / _CENTRE_COPIES

        def interval(source: Target, centre: Floats) -> tuple[float, float, float]:
            copies = (block - centre for block in draw(source, self._interval_copies(), _INTERVAL))
            estimate, lower, upper = SlopeTest.of(residuals, observed - centre, copies).interval(level)
            return (-estimate, -upper, -lower) if reverse else (estimate, lower, upper)

        residuals = Residuals.of(np.stack([response.matrix[:, 0], observed]), given, self.regressions.model)
        centre = centre_of(test.target)
        curve = None
        if node.level is None:
            adjusted = residuals.values[residuals.best(np.square(residuals.values[:, 0]).sum(axis=1)), 0]
            count = min(_BAND_COPIES, max(_TREE_COPIES, _MOST_CELLS // len(observed)))
            curve = relation(
                target[0], np.vstack([observed, *draw(test.target, count, _BAND)]), centre, adjusted, level
            )
        own_rows = bool(result.repairs) and test.study is not self.study
        if node.children or not (self.inverts or own_rows):
            return Finding(result, relation=curve)
        if result.validity == "model-free" and not test.study.structure:
            return Finding(result, interval(test.target, centre), curve)
        positions, plain, fit = self._positions(node), test.target, test.target.fit()
        free = isinstance(fit, Fit) and plain.covariates.knows_response and not fit.searched
        curved = isinstance(fit, Fit) and (fit.clear or not result.exact or self.options.learner is not None)
        if test.study.structure or result.repairs or (free and curved):
            # Copies that hold none of the response's terms would leave the interval with no second defence.
            orders = self.regressions.orders if node.level is None else {positions[0]: np.arange(2)}
            (effect,) = evolve(self.regressions, study=test.study, orders=orders).effects(positions[0])
            return Finding(result, effect.interval(level), curve, regression=True)
        # Under a slope, terms that were chosen on y have seen the target. So the exact interval needs copies with none.
        if plain.covariates.followed_terms().size:
            plain = Target(test.study, positions, self._options(node))
            centre = centre_of(plain)
        if plain.validity == "approximate":
            assumption = f"{test.study.rows_assumed}, and {plain.assumption}."
            result = evolve(result, validity=plain.validity, exact=False, assumption=assumption)
        estimate, lower, upper = interval(plain, centre)
        if not np.isfinite(estimate) or plain.validity != "approximate" or not is_auto(self.options.family):
            return Finding(result, (estimate, lower, upper), curve)
        # Copies that hold the terms of y - b x give the second defence, and the hull of the two intervals has both.
        study = evolve(test.study, response=Response(response.values - (-estimate if reverse else estimate) * observed))
        adjusted_target = Target(study, positions, self._options(node), SharedFits.of(study, self.options))
        estimate, low, high = interval(adjusted_target, centre_of(adjusted_target))
        return Finding(result, (estimate, float(np.fmin(lower, low)), float(np.fmax(upper, high))), curve)

    def _options(self, node: Node) -> Options:
        return self.options.part(list(self.root.walk()).index(node))

    def _interval_copies(self) -> int:
        ample = min(math.ceil(2 * _TAIL_COPIES / self.options.level) - 1, _MOST_INTERVAL_COPIES)
        return ample if self.options.auto_copies else min(self.options.copies, 10 * ample)

    def _positions(self, node: Node) -> Ints:
        return self.study.targets[0][list(node.columns)]


def refuse_parts(study: Study, options: Options) -> None:
    """Refuse, before any test, a column that no family or statistic serves given the rest of the target."""
    Target.methods(study, study.targets[0], options, [study.response_kind])
    for positions in study.targets[0][:, None]:
        with _naming_part(study, positions, levels=False):
            Target.methods(study, positions, options, [study.response_kind])


@contextmanager
def _naming_part(study: Study, positions: Ints, *, levels: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        names = listing(study.table[j].name for j in positions)
        part = f"two levels of {names}" if levels else f"the part {names}"
        raise type(error)(
            f"explain tests parts of the target given the rest, and cannot test {part}: {error} "
            "crt tests the target as a whole."
        ) from error.__cause__


def tree_of(target: Target, options: Options) -> Node:
    """Copies stand in for the data, so that the tree is chosen by what they share."""
    count = min(_TREE_COPIES, max(2, _MOST_CELLS // target.covariates.target.size))
    return grow_tree(target.covariates.layout.target, target.draw(count, options.stream(_TREE)))


def examine_tree(parts: Parts, whole: FinishedTest, workers: Workers) -> tuple[dict[Node, Finding], dict[Node, float]]:
    """Given the root's test, return what was found at each node that was tested, and all adjusted p-values."""
    findings = {parts.root: parts.describe(parts.root, whole)}
    singles = [node for node in parts.root.walk() if len(node.columns) == 1 and node not in findings]
    # The rows of two levels are no study of their own where they depend on others, or share their imputations.
    singles = [node for node in singles if node.level is None or parts.regressions.plain]
    fitted = [] if parts.inverts else parts.study.targets[0].tolist()
    workers.expect(len(singles) + len(fitted), "columns")
    findings |= zip(singles, workers.map(Parts.examine, parts, singles), strict=True)
    effects = list(workers.map(Regressions.effects, parts.regressions, fitted))
    for leaf in parts.root.leaves if effects else ():
        effect = effects[leaf.columns[0]][(leaf.level or 1) - 1]
        found = findings.get(leaf, Finding(None, wald=effect.pvalue))
        findings[leaf] = found if found.regression else evolve(found, effect=effect.interval(parts.options.level))

    def pvalue(node: Node) -> float:
        if node not in findings:
            findings[node] = parts.examine(node, parts.options.n_jobs)
        return findings[node].pvalue

    return findings, descend(parts.root, pvalue)


def group_importance(parts: Parts, whole: FinishedTest) -> Importance:
    options = parts.options
    target, given, response = split(whole.study, whole.study.targets[0])
    model, rng = parts.regressions.model, options.stream(_IMPORTANCE)
    found = importance(target, given, response, whole.study.structure, whole.target, model, options.level, rng)
    # Where the group adds nothing, the bound then errs no more often than the exact test does.
    return found if whole.result.pvalue <= options.level else evolve(found, lower=0.0)


def _two_levels(study: Study, position: int, codes: Ints) -> Study | None:
    """The rows in which a factor has one of two `codes`, the reference first, or None if they hold no evidence.

    Within those rows the factor is a binary column, and the effects of its other levels play no part.
    """
    study = study.take_rows(np.flatnonzero(np.isin(study.table.take([position]).values[:, 0], codes)))
    if study.labelled < 3 or study.response is None:
        return None
    values = np.array(study.table.values, order="F")
    values[:, position] = values[:, position] == codes[1]
    if not np.ptp(study.response.matrix) or not np.ptp(values[: study.labelled, position]):
        return None
    columns = list(study.table)
    levels = columns[position].levels
    columns[position] = evolve(columns[position], levels=(levels[codes[0]], levels[codes[1]]))
    return evolve(study, table=Columns(values, columns))
