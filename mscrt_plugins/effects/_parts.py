"""What `explain` does after the group's test: a test for each node of the tree, and an estimate for each leaf."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, InputError, Result
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import FinishedTest, Options, SharedFits, Study, Target, Workers, run_test
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import Fit, fit
from mscrt_plugins._fitting.hierarchy import Node, descend, grow_tree
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins.effects._discrimination import discrimination
from mscrt_plugins.effects._estimates import Estimates, Regressions
from mscrt_plugins.effects._explanation import Discrimination, Importance
from mscrt_plugins.effects._importance import importance
from mscrt_plugins.effects._inversion import Residuals, SlopeTest
from mscrt_plugins.effects._target import split

# Streams of random numbers, numbered clear of those of a test.
_TREE, _CENTRE, _INTERVAL = range(100, 103)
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
_MOST_CELLS = 2**23


@frozen(eq=False)
class Finding:
    """What is known of one node. One with no `test` has the p-value `wald`.

    A single column has `estimates`. `ends` are those of a leaf's interval, where that inverts a test.
    """

    test: Result | None
    estimates: Estimates | None = None
    ends: tuple[float, float] | None = None
    wald: float = 1.0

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
        """Whether the intervals invert the tests that are exact. Otherwise they are those of the regressions."""
        return self.regressions.plain and self.regressions.scale == "slope"

    def examine(self, node: Node, n_jobs: int | None = 1) -> Finding:
        positions = self._positions(node)
        study = self.study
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
        """Add to the test of one column its estimates and, for a leaf, any inverted interval."""
        result = test.result
        estimates = None
        if len(node.columns) > 1:
            return Finding(result)
        if node.level is None:
            # An estimate compares the rows as the last test did. Otherwise it takes those that lack the target too.
            own_rows = result.repairs or (test.study.structure is not None and not self.study.gaps)
            regressions = evolve(self.regressions, study=test.study) if own_rows else self.regressions
            estimates = regressions.estimates(int(self._positions(node)[0]))
        target = None if node.children else self._inverted(node, test)
        return Finding(result, estimates, self._ends(node, test.study, target) if target else None)

    def _inverted(self, node: Node, test: FinishedTest) -> Target | None:
        """The copies on which the interval inverts a test. None where it is that of the regression."""
        result = test.result
        found = test.target.fit()
        if not self.inverts or not result.mobility or test.study.structure or result.repairs:
            return None
        # Copies that hold none of the response's terms would leave the interval with no second defence.
        defended = test.target.covariates.knows_response and result.validity != "model-free"
        curved = isinstance(found, Fit) and not found.searched and (found.clear or self.options.learner is not None)
        if defended and (curved or not result.exact):
            return None
        # Under a slope, terms that were chosen on y have seen the target, so these copies hold none. They take the same
        # random numbers whatever the seed.
        target = Target(test.study, self._positions(node), evolve(self._options(node), seed=0))
        return None if defended and target.validity == "approximate" else target

    def _ends(self, node: Node, study: Study, target: Target) -> tuple[float, float]:
        column, given, response = split(study, self._positions(node))
        observed = column.values[:, 0]
        residuals = Residuals.of(np.stack([response.matrix[:, 0], observed]), given, self.regressions.model)
        sums = [block[:, :, 0].sum(axis=0) for block in target.blocks(_CENTRE_COPIES, _CENTRE)]
        centre = np.sum(sums, axis=0) / _CENTRE_COPIES
        copies = (block[:, :, 0] - centre for block in target.blocks(self._interval_copies(), _INTERVAL))
        _, lower, upper = SlopeTest.of(residuals, observed - centre, copies).interval(self.options.level)
        # The reference of a factor with two levels may have the code 1.
        reverse = node.level is None and self.regressions.orders.get(self._positions(node)[0], [0])[0] == 1
        return (-upper, -lower) if reverse else (lower, upper)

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
    workers.expect(len(singles), "columns")
    findings |= zip(singles, workers.map(Parts.examine, parts, singles), strict=True)
    for leaf in (leaf for leaf in parts.root.leaves if leaf not in findings):
        findings[leaf] = Finding(
            None, wald=estimates_of(findings)[leaf.columns[0]].effects[(leaf.level or 1) - 1].pvalue
        )

    def pvalue(node: Node) -> float:
        if node not in findings:
            findings[node] = parts.examine(node, parts.options.n_jobs)
        return findings[node].pvalue

    return findings, descend(parts.root, pvalue)


def estimates_of(findings: Mapping[Node, Finding]) -> dict[int, Estimates]:
    """Those of each column, by its place in the target."""
    return dict(sorted({node.columns[0]: each.estimates for node, each in findings.items() if each.estimates}.items()))


def added_value(parts: Parts, whole: FinishedTest) -> tuple[Importance, Discrimination | None]:
    """What the whole group adds to the given columns, in the first completed table."""
    study = whole.study
    level = parts.options.level
    target, given, response = split(study, study.targets[0])
    if not isinstance(found := whole.target.fit(), Fit):
        found = fit(response, Dictionary.of(given), Rows.of(study.structure, target.values, response, study.weights))
    share = importance(found, target, given, parts.regressions.model, level)
    # Where the group adds nothing, the bound then errs no more often than the exact test does.
    return share if whole.result.pvalue <= level else evolve(share, lower=0.0), discrimination(found, target, level)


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
