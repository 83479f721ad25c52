"""`select_groups(X, y, "tree")`: the smallest groups of correlated columns that tell something of the response."""

import math
from collections.abc import Hashable, Iterator
from os import PathLike
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.engine import Journal, Options, SharedFits, Study, Target, Workers, load, run_test
from mscrt_plugins._fitting.hierarchy import Node, descend, smallest_rejected, tree_of_table
from mscrt_plugins.selection._groups import selection_of
from mscrt_plugins.selection._result import GroupTest, Selection

# With copies="auto", a node's smallest p-value lies this many times below its share of the level.
_HEADROOM = 3
_FEWEST_COPIES = 39
# The correlations of all pairs then take 3.2 GB.
_MOST_COLUMNS = 20_000
_GUARANTEE = "Controls the chance of any false selection, under any dependence."


@frozen(eq=False)
class _Job:
    """The `nodes` are numbered from the root, and their columns count among those at `positions` of the table."""

    study: Study
    options: Options
    fits: SharedFits
    positions: Ints
    nodes: list[Node]

    def columns(self, node: Node) -> Ints:
        return self.positions[list(node.columns)]

    def name(self, node: Node) -> Hashable:
        first = self.study.table[self.columns(node)[0]].name
        return first if len(node.columns) == 1 else f"{first} and {len(node.columns) - 1} more"

    def threshold(self, node: Node) -> float:
        return self.options.level * len(node.columns) / len(self.positions)

    def copies(self, node: Node) -> int:
        if not self.options.auto_copies:
            return self.options.copies
        ample = max(math.ceil(_HEADROOM / self.threshold(node)), _FEWEST_COPIES)
        return min(ample, self.options.copies) if self.options.tail else ample

    def test(self, number: int) -> GroupTest:
        node = self.nodes[number]
        options = evolve(self.options.part(number + 1), copies=self.copies(node))
        below = max(self.threshold(node), 1 / (1 + options.copies))
        result = run_test(self.study, self.columns(node), options, fits=self.fits, check_below=below).result
        return GroupTest.of(result)

    def pvalue(self, test: GroupTest) -> float:
        return test.tail_pvalue if self.options.tail else test.pvalue


def select_tree(X: Any, y: Any, options: Options, resume: str | PathLike[str] | None) -> Selection:
    with Journal(resume, "select", GroupTest, "selection") as journal, Workers(options) as workers:
        options = journal.seeded(options)
        study = load(X, y, None, options)
        job = _plan(study, options)
        journal.start(study, options, len(job.nodes), marginal=study.given is not None, tree=options.level)
        adjusted = _test_down(job, workers, journal)
    tested = {job.nodes[number]: journal.finished[number] for number in sorted(journal.finished)}
    selected = smallest_rejected(adjusted, options.level)
    parents = {child: node for node in tested for child in node.children}
    # A group that was not significant, or that holds a smaller one that is, makes no claim that a warning could spoil.
    tests = [test if node in selected else evolve(test, warnings=()) for node, test in tested.items()]
    study = study.remark([*journal.remarks(), *_too_few_copies(job, tested, adjusted)])
    return selection_of(
        study,
        options,
        {job.name(node): job.columns(node) for node in tested},
        tests,
        selected=[job.name(node) for node in selected],
        pvalues=tuple(map(job.pvalue, tests)),
        adjusted_pvalues=tuple(adjusted[node] for node in tested),
        tails=tuple(test.tail_pvalue < test.pvalue for test in tests) if options.tail else None,
        parents=tuple(job.name(parents[node]) if node in parents else None for node in tested),
        procedure="tree",
        guarantee=_GUARANTEE,
        copies=max(map(job.copies, tested)),
    )


def _plan(study: Study, options: Options) -> _Job:
    positions = np.concatenate(study.targets)
    if len(positions) > _MOST_COLUMNS:
        raise InputError(
            f"A tree takes at most {_MOST_COLUMNS:,} columns, and these are {len(positions):,}. Keep those that vary "
            "most (exclude=), or name groups of your own."
        )
    for columns in (positions, positions[:1]):
        Target.methods(study, columns, options, [study.response_kind])
    root = tree_of_table(study.table.take(positions), study.edges(positions))
    return _Job(study, options, SharedFits.of(study, options), positions, list(root.walk()))


def _test_down(job: _Job, workers: Workers, journal: Journal[GroupTest]) -> dict[Node, float]:
    """Test the children of every rejected node, a generation at a time. Return the adjusted p-values."""
    numbers = {node: number for number, node in enumerate(job.nodes)}
    tests = journal.finished

    def pvalue(node: Node) -> float:
        return job.pvalue(tests[numbers[node]]) if numbers[node] in tests else 1.0

    while True:
        adjusted = descend(job.nodes[0], pvalue)
        rejected = (job.nodes[number] for number in tests if adjusted[job.nodes[number]] <= job.options.level)
        reached = [0, *(numbers[child] for node in rejected for child in node.children)]
        if not (pending := sorted(set(reached).difference(tests))):
            return adjusted
        workers.expect(len(pending), "groups")
        workers.map(_Job.test, job, pending, record=journal.record)


def _too_few_copies(job: _Job, tested: dict[Node, GroupTest], adjusted: dict[Node, float]) -> Iterator[str]:
    unreached = (node for node, test in tested.items() if job.pvalue(test) * (1 + job.copies(node)) < 1.5)
    if stuck := [
        node for node in unreached if adjusted[node] > job.options.level and job.copies(node) * job.threshold(node) < 1
    ]:
        yield (
            f"The group {job.name(stuck[0])!r} has the smallest p-value that {job.copies(stuck[0]):,} copies can "
            "give, which is not small enough to select it or to test its parts. Use copies='auto', without tail=True."
        )
