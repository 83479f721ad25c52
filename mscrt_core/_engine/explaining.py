"""What `explain` does after the group's test: a test for each node of the tree, and an estimate for each leaf."""

import math
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.model import ResponseModel
from mscrt_core._contract.response import Response
from mscrt_core._data.checks import MAX_COPIES
from mscrt_core._data.study import Study
from mscrt_core._engine.chain import Chain, block_sizes
from mscrt_core._engine.hierarchy import Node, descend, grow_tree
from mscrt_core._engine.importance import importance
from mscrt_core._engine.inversion import Residuals, SlopeTest
from mscrt_core._engine.parallel import Cancellation, progress_bar, run_each
from mscrt_core._engine.relation import relation
from mscrt_core._engine.settings import Settings
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.trial import Trial, run_test, shared_fits
from mscrt_core._registry.chosen import Chosen
from mscrt_core._results.explanation import Importance, Relation
from mscrt_core._results.result import Result

# Streams of random numbers, numbered clear of those of a test.
_TREE, _IMPORTANCE, _CENTRE, _INTERVAL, _BAND = range(100, 105)
# With copies="auto", a node's smallest p-value lies this many times below its share of the level.
_HEADROOM = 3
# A node's test ends once so many copies reach its score, as in a selection.
_EARLY_STOP = 20
# An interval has so many copies beyond each of its ends with copies="auto", and gains little from ten times as many.
_TAIL_COPIES = 25
# The noise of a mean over so many copies adds 1% to the variance of a column's redrawn part.
_CENTRE_COPIES = 100
_TREE_COPIES, _BAND_COPIES, _MOST_CELLS = 16, 199, 2**23
_NO_ESTIMATE = (np.nan, -np.inf, np.inf)


@frozen(eq=False)
class Finding:
    """What is known of one node. `effect` is a leaf's estimate and interval, as a slope or a log ratio."""

    test: Result | None
    effect: tuple[float, float, float] = _NO_ESTIMATE
    relation: Relation | None = None

    @property
    def pvalue(self) -> float:
        return 1.0 if self.test is None else self.test.pvalue


@frozen(eq=False)
class Parts:
    """The tests and estimates of the nodes under `root`. `automatic` says whether to size their copies."""

    study: Study
    settings: Settings
    shared: SharedFits
    model: Chosen[ResponseModel]
    root: Node
    level: float
    automatic: bool
    cancellation: Cancellation

    def examine(self, node: Node, n_jobs: int | None = 1) -> tuple[Node, Finding]:
        study = self.study if node.level is None else _two_levels(self.study, self._positions(node)[0], node.level)
        if study is None:
            return node, Finding(None)
        share = self.level * len(node.leaves) / len(self.root.leaves)
        copies = min(max(self.settings.copies, math.ceil(_HEADROOM / share)), MAX_COPIES)
        settings = evolve(
            self.settings,
            group=list(self.root.walk()).index(node),
            copies=copies if self.automatic else self.settings.copies,
            early_stop=self.settings.early_stop or _EARLY_STOP,
        )
        shared = self.shared if node.level is None else shared_fits(study, settings)
        try:
            test, trial = run_test(
                study, self._positions(node), settings, shared,
                n_jobs=n_jobs, cancellation=self.cancellation, check_below=self.level,
            )  # fmt: skip
        except InputError as error:
            names = listing(study.table[j].name for j in self._positions(node))
            part = f"the part {names}" if node.level is None else f"two levels of {names}"
            raise type(error)(
                f"explain tests parts of the target given the rest, and cannot test {part}: {error} "
                "crt tests the target as a whole."
            ) from error.__cause__
        return node, self.describe(study, node, test, trial)

    def describe(self, study: Study, node: Node, test: Result, trial: Trial) -> Finding:
        """Add to the test of one column its relation with the response and, for a leaf, its effect."""
        if len(node.columns) > 1 or not test.mobility:
            return Finding(test)
        target, given, response = split(study, self._positions(node))
        observed, chain, stream = target.values[:, 0], trial.chain, trial.settings.stream

        def draw(count: int, purpose: int) -> Iterator[Floats]:
            for number, size in enumerate(block_sizes(count, chain.hub.size)):
                yield chain.draw(size, stream(purpose, number))[:, : study.labelled, 0]

        residuals = Residuals.of(np.stack([response.matrix[:, 0], observed]), given, self.model)
        centre = np.sum([block.sum(axis=0) for block in draw(_CENTRE_COPIES, _CENTRE)], axis=0) / _CENTRE_COPIES
        curve = None
        if node.level is None:
            adjusted = residuals.values[residuals.best(np.square(residuals.values[:, 0]).sum(axis=1)), 0]
            count = min(_BAND_COPIES, max(_TREE_COPIES, _MOST_CELLS // study.labelled))
            curve = relation(target[0], np.vstack([observed, *draw(count, _BAND)]), centre, adjusted, self.level)
        if node.children:
            return Finding(test, relation=curve)
        if response.kind != "continuous":
            return Finding(test, self._log_ratio(observed, given, response), curve)
        copies = (block - centre for block in draw(self.interval_copies, _INTERVAL))
        return Finding(test, SlopeTest.of(residuals, observed - centre, copies).interval(self.level), curve)

    @property
    def interval_copies(self) -> int:
        ample = min(math.ceil(2 * _TAIL_COPIES / self.level) - 1, MAX_COPIES // 100)
        return ample if self.automatic else min(self.settings.copies, 10 * ample)

    def _log_ratio(self, column: Floats, given: Columns, response: Response) -> tuple[float, float, float]:
        from scipy.special import ndtri

        with self.model.running():
            estimate, error = map(float, self.model.plugin.log_ratio(column, given, response))
        if not error >= 0:
            raise self.model.fault(f"gave the standard error {error!r}, which must be positive or infinite.")
        reach = float(ndtri(1 - self.level / 2)) * error
        return (estimate, estimate - reach, estimate + reach) if math.isfinite(estimate + reach) else _NO_ESTIMATE

    def _positions(self, node: Node) -> Ints:
        return self.study.targets[0][list(node.columns)]


def split(study: Study, positions: Ints) -> tuple[Columns, Columns, Response]:
    """The columns at `positions`, all others, and the response, in the rows that have one."""
    if study.response is None:
        raise InputError("There is no response to explain.")
    table = study.table._take_rows(slice(study.labelled))
    return table.take(positions), table.take(np.setdiff1d(np.arange(len(table)), positions)), study.response


def tree_of(study: Study, chain: Chain, settings: Settings) -> Node:
    """Copies stand in for the data, so that the tree is chosen by what they share."""
    count = min(_TREE_COPIES, max(2, _MOST_CELLS // chain.hub.size))
    return grow_tree(study.table.take(study.targets[0]).columns, chain.draw(count, settings.stream(_TREE)))


def examine_tree(
    parts: Parts, test: Result, trial: Trial, n_jobs: int | None, progress: bool | None
) -> tuple[dict[Node, Finding], dict[Node, float]]:
    """Given the root's test, return what was found at each node that was tested, and all adjusted p-values."""
    findings = {parts.root: parts.describe(parts.study, parts.root, test, trial)}
    singles = [node for node in parts.root.walk() if len(node.columns) == 1 and node not in findings]

    def receive(found: tuple[Node, Finding]) -> bool:
        findings[found[0]] = found[1]
        advance(1)
        return True

    def pvalue(node: Node) -> float:
        if node not in findings:
            findings[node] = parts.examine(node, n_jobs)[1]
        return findings[node].pvalue

    try:
        with progress_bar(len(singles), "columns", progress) as advance:
            run_each(Parts.examine, parts, singles, receive, n_jobs)
            return findings, descend(parts.root, pvalue)
    finally:
        parts.cancellation.requested = True


def group_importance(parts: Parts, test: Result, chain: Chain) -> Importance:
    target, given, response = split(parts.study, parts.study.targets[0])
    rng = parts.settings.stream(_IMPORTANCE)
    found = importance(target, given, response.matrix[:, 0], chain, parts.model, parts.level, rng)
    # Where the group adds nothing, the bound then errs no more often than the exact test does.
    return found if test.pvalue <= parts.level else evolve(found, lower=0.0)


def _two_levels(study: Study, position: int, level: int) -> Study | None:
    """The rows in which a factor has its first level or this one, or None if they hold no evidence.

    Within those rows the factor is a binary column, and the effects of its other levels play no part.
    """
    factor, response = study.table[position], split(study, np.array([position]))[2]
    rows = np.flatnonzero(np.isin(study.table.take([position]).values[:, 0], (0, level)))
    labelled = rows[rows < study.labelled]
    if len(labelled) < 3:
        return None
    event = None if response.event is None else response.event[labelled]
    response = evolve(response, values=response.values[labelled], event=event)
    values, columns = np.array(study.table.values[rows], order="F"), list(study.table)
    values[:, position] = values[:, position] == level
    if not np.ptp(response.matrix) or not np.ptp(values[: len(labelled), position]):
        return None
    columns[position] = evolve(factor, levels=(factor.levels[0], factor.levels[level]))
    labels = tuple(label.take(labelled) for label in study.labels)
    return evolve(study, table=Columns(values, columns), labelled=len(labelled), response=response, labels=labels)
