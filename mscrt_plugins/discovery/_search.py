"""The many tests of one search for a causal graph, as the adapters to causal-learn, pgmpy and tigramite run them."""

import hashlib
import math
import re
import threading
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from pandas.api.types import is_list_like

from mscrt_core import Columns, InputError, ValidityWarning, one_hot
from mscrt_core.arrays import Floats
from mscrt_core.engine import FinishedTest, Options, SharedFits, Study, Table, is_auto, load, run_test

FEWEST_COPIES = 199
# Two roles, each with half of the level, take four times as many.
_MOST_COPIES = 2_500_000
_CHOSEN_BY_THE_SEARCH = {"given", "graph", "exclude", "unlabeled", "randomized", "marginal", "level", "tail"}
_NO_EVIDENCE = "An edge is removed for want of evidence: "
# Warnings that differ only in these are of one kind.
_PARTICULARS = re.compile(r"'[^']*'|[-\d.,%]+|\brows?\b|\s")
# The fits that are kept have so many rows between them, which takes a few hundred megabytes.
_ROWS_KEPT = 2**18
_lock = threading.Lock()

Group = Sequence[int]
"""The positions of the columns that make one node."""


@frozen(eq=False)
class Nodes:
    """The columns of a search. `values` (n, k) are numbers or codes, with NaN where missing."""

    frame: pd.DataFrame
    values: Floats
    categorical: frozenset[int]
    continuous: frozenset[int]

    @classmethod
    def of(cls, data: Any, *, categorical: Any = (), missing_codes: Any = None, gaps: bool = False) -> "Nodes":
        """The options are those of `crt`. With `gaps`, cells may be missing."""
        table = Table.of(data, "data", categorical=categorical, missing_codes=missing_codes)
        table.require_coded()
        positions = range(len(table.names))
        encoded = table.encode(positions)
        encoded.incomplete_rows(allowed=gaps)
        present = [np.flatnonzero(~np.isnan(column)) for column in encoded.values.T]
        kinds = {j: encoded.take([j]).columns(rows)[0].kind for j, rows in enumerate(present) if rows.size}
        # The loader would take a tuple for several names.
        frame = table.frame(positions).set_axis(
            [str(each) if is_list_like(each) else each for each in table.names], axis=1
        )
        continuous = frozenset(j for j, kind in kinds.items() if kind == "continuous")
        return cls(frame, encoded.values, frozenset(encoded.labels), continuous)

    def names(self, positions: Group) -> list[Hashable]:
        return self.frame.columns[list(positions)].tolist()

    def varying(self, positions: Group) -> set[int]:
        """Those that vary in the rows in which all are present. Too few such rows are the loader's to refuse."""
        values = self.values[:, list(positions)]
        complete = values[~np.isnan(values).any(axis=1)]
        return {j for j, column in zip(positions, complete.T, strict=True) if len(column) < 3 or np.ptp(column)}

    def columns(self, positions: Group) -> Columns:
        """Complete columns, as plugins see them."""
        table = Table.of(self.frame, categorical=self.names(sorted(self.categorical)))
        return table.encode(positions).columns()

    def digest(self, *more: Any) -> bytes:
        """Of the names, kinds and values, and of `more` arrays and plain values."""
        parts = (self.frame.columns.tolist(), sorted(self.categorical), self.values, *more)
        return _digest(*parts)


@frozen(eq=False)
class Verdict:
    """The test of a pair of nodes.

    Attributes:
        pvalue: as the search is to read it.
        strength: from 0 to 1, and larger for a stronger dependence, also where p is the smallest that it can be.
        cautions: what should change the user's trust in the p-value.
        approximate: the family, if its copies are not exact.
        lowest: whether no copy reached the data.
        smooth: a p-value that is nearly uniform under the null and has a tail, for callers that combine several.
        residuals: (n, k) for each of the two nodes, beyond the given ones. Empty if either is constant.
    """

    pvalue: float
    strength: float = 0.0
    cautions: tuple[str, ...] = ()
    approximate: str | None = None
    lowest: bool = False
    residuals: tuple[Floats, ...] = ()
    smooth: float = 1.0

    @property
    def warnings(self) -> list[str]:
        inexact = f"The p-value is approximate, not exact: it comes from the family {self.approximate}."
        return [*self.cautions, *[inexact] * bool(self.approximate)]


class Search:
    """Runs the tests, keeps the fits that recur, and gives each kind of warning once. Threads may share one.

    A test's random numbers come from the seed and its columns' names, and a kept fit is the one that the test would
    have made. So no p-value depends on the tests before it.

    Args:
        options: those of `crt`, as the user passed them to the adapter.
        fewest_copies: without `copies`, a test draws 2 / level, or so many if that is more.
        tail: whether a p-value below the copies' floor is read from their tail.
    """

    def __init__(self, options: Mapping[str, Any], fewest_copies: int = FEWEST_COPIES, *, tail: bool = False) -> None:
        if fixed := sorted(_CHOSEN_BY_THE_SEARCH & options.keys()):
            raise InputError(f"The search chooses the columns and level of each test, so {fixed[0]}= cannot be passed.")
        for option in ("clusters", "time", "weights", "frequency"):
            if options.get(option) is not None and not is_list_like(options[option]):
                raise InputError(
                    f"Every column is a node of the search, so {option}= cannot name one. Pass its values."
                )
        self._options = {"early_stop": 20, "progress": False} | dict(options)
        checked = Options.of(self._options)
        self.seed = checked.seed
        self._copies = None if checked.auto_copies or "copies" not in options else checked.copies
        self._reading = {name: self._options.pop(name, None) for name in ("categorical", "missing_codes")}
        self._default = is_auto(checked.statistic)
        self._fewest_copies = fewest_copies
        self._tail = tail
        self._fits: dict[bytes, SharedFits] = {}
        self._told: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        # Another process makes its own fits sooner than it could be sent these.
        return vars(self) | {"_fits": {}, "_told": set(self._told)}

    def read(self, data: Any) -> Nodes:
        """Check the search's table, once."""
        return Nodes.of(data, **self._reading, gaps=self._options.get("missing", "raise") != "raise")

    def copies(self, level: float) -> int:
        """The number M for a search at this level. No p-value lies below 1 / (M + 1), but one from a tail."""
        if not 0 < level < 1:
            raise InputError(f"The level of the search must lie strictly between 0 and 1, not {level!r}.")
        copies = self._copies or min(max(self._fewest_copies, math.ceil(2 / level)), _MOST_COPIES)
        if (copies + 1) * level <= 1:
            raise InputError(
                f"With {copies} copies no p-value lies below alpha = {level:g}, so the search would remove "
                f"every edge. Use at least {math.floor(1 / level)} copies, or leave copies= out."
            )
        return copies

    def test(
        self,
        nodes: Nodes,
        first: Group,
        second: Group,
        given: Group,
        level: float,
        *,
        directed: bool = False,
        share: float = 1.0,
    ) -> Verdict:
        """Test whether two nodes are independent, given others, with this `share` of the search's level.

        Where y = x² + noise, x predicts y and y hardly predicts x. A search does not know which is which, so each of
        two continuous nodes is the target in turn, and p = min(1, 2 p₁, 2 p₂), on twice the copies. That is
        spared where the pair is `directed`: only the first can be the cause.
        """
        varying = nodes.varying([*first, *second, *given])
        for node in (second, first):
            if varying.isdisjoint(node):
                return Verdict(1.0, cautions=(f"{_NO_EVIDENCE}the column {nodes.names(node)[0]!r} is constant.",))
        first, second = ([j for j in node if j in varying] for node in (first, second))
        copies = self.copies(level)
        if share < 1:
            level *= share
            copies = max(copies, math.ceil(2 / level))
        roles = [(first, second)] if directed else self._roles(nodes, first, second, given)
        study, options = self._load(nodes, *roles[0], given)
        if study.structure is not None:
            target, response = _vary_within_clusters(study)
            if target != response:
                # Copies that move within clusters tell nothing of a response that is constant in them.
                roles = [roles[0][::-1] if target else roles[0]]
                study, options = self._load(nodes, *roles[0], given)
        verdicts = []
        for turn, (target_node, response_node) in enumerate(roles):
            if turn:
                study, options = self._load(nodes, target_node, response_node, given)
            test = self._run(study, evolve(options, copies=len(roles) * (copies + 1) - 1), level / len(roles))
            verdict = self._verdict(test, study)
            verdicts.append(verdict if target_node is first else evolve(verdict, residuals=verdict.residuals[::-1]))
            if verdict.lowest:
                break
        best = min(verdicts, key=lambda each: each.pvalue)
        # Cauchy's rule (Liu and Xie 2020) is nearly uniform however the two tests depend on each other.
        cotangent = sum(1 / math.tan(math.pi * max(each.smooth, 1e-300)) for each in verdicts) / len(roles)
        return evolve(best, pvalue=min(1.0, len(roles) * best.pvalue), smooth=math.atan2(1, cotangent) / math.pi)

    def tell(self, cautions: Iterable[str], first: object, second: object, given: object) -> None:
        """Issue the warnings of a kind that has not been issued, on behalf of the adapter's caller."""
        for caution in cautions:
            with _lock:
                known = (kind := _PARTICULARS.sub("", caution)) in self._told
                self._told.add(kind)
            if not known:
                where = f"Testing the columns {first!r} and {second!r} given {given}, and perhaps others"
                warnings.warn(f"{where}: {caution}", ValidityWarning, stacklevel=3)

    def _roles(self, nodes: Nodes, first: Group, second: Group, given: Group) -> list[tuple[Group, Group]]:
        """The (target, response) of each test of the pair."""
        both = [(first, second), (second, first)]
        if self._default:
            # A continuous target has an exact family, whatever is given.
            return [each for each in both if nodes.continuous.issuperset(each[0])] or both[:1]
        # A named statistic may take only one kind of response. Among discrete columns, a discrete target is exact too.
        exact_kind = not nodes.continuous.isdisjoint(given)
        return both[:1] if nodes.continuous.issuperset(first) == exact_kind else both[1:]

    def _load(self, nodes: Nodes, target: Group, response: Group, given: Group) -> tuple[Study, Options]:
        # With the given columns first, their positions are the same for every target, and so are the keys of the fits.
        positions = [*given, *target, *response]
        categorical = nodes.names([j for j in positions if j in nodes.categorical])
        seed = _digest(self.seed, *map(nodes.names, (target, response, given)))
        reading = {"categorical": categorical, "missing_codes": self._literal(nodes.names(positions))}
        options = Options.of(self._options | reading | {"rng": int.from_bytes(seed[:6])})
        study = load(nodes.frame.iloc[:, positions], nodes.names(response), {"target": nodes.names(target)}, options)
        return study, options

    def _literal(self, names: Iterable[Hashable]) -> Any:
        """The nodes have lost their codes already. A test is told only which columns the user has settled."""
        codes: Any = self._reading["missing_codes"]
        if is_list_like(codes) and not len(codes):
            return []
        return {name: [] for name in names if isinstance(codes, Mapping) and name in codes} or None

    def _run(self, study: Study, options: Options, level: float) -> FinishedTest:
        """A wrong model misleads a search only by keeping an edge, so the costly checks run where p ≤ `level`."""
        assert study.response is not None
        if study.gaps:
            # Cells that were imputed with one target's help serve no other.
            return run_test(study, study.targets[0], options, check_below=level)
        given = study.table.take(np.arange(study.targets[0][0]))
        kinds = [study.response_kind, *((column.kind, column.levels) for column in given)]
        key = _digest(self.seed, kinds, study.order, study.response.values, given.values)
        with _lock:
            kept = self._fits.get(key)
        fits = kept or SharedFits(study.table, study.response, int.from_bytes(key[:6]), same_given=True)
        study = evolve(study, response=fits.response)
        test = run_test(study, study.targets[0], options, fits=fits, check_below=level)
        with _lock:
            self._fits.pop(key, None)
            self._fits[key] = fits
            while len(self._fits) > max(2, _ROWS_KEPT // study.labelled):
                del self._fits[next(iter(self._fits))]
        return test

    def _verdict(self, test: FinishedTest, study: Study) -> Verdict:
        result = test.report
        target = test.target
        assert test.study.response is not None
        opening = _NO_EVIDENCE * (result.mobility == 0)
        columns = target.covariates.layout.target
        expected = one_hot(target.spare[:, : result.rows], columns).mean(axis=0)
        residuals = (
            one_hot(target.observed, columns) - expected,
            test.study.response.matrix if test.residuals is None else test.residuals,
        )
        return Verdict(
            result.tail_pvalue if self._tail else result.pvalue,
            _strength(result.statistic, result.null_distribution, result.rows, log_factor=self._default),
            tuple(opening * ("frozen" in each) + each for each in (*result.repairs, *result.warnings)),
            None if result.exact else result.family,
            not result.reached,
            tuple(_in_rows(each, test.study, study) for each in residuals),
            result.tail_pvalue if result.bound else result.randomized_pvalue,
        )


def _vary_within_clusters(study: Study) -> tuple[bool, bool]:
    """Whether the target does, and whether the response does."""
    assert study.structure is not None
    assert study.response is not None
    target = study.structure.varies_within(study.table.take(study.targets[0]).values)
    response = study.structure.varies_within(study.response.matrix)
    return bool(target.any()), bool(response.any())


def _strength(score: float, copies: Floats, rows: int, *, log_factor: bool) -> float:
    """√(1 - exp(-2 I)), the correlation of two Gaussians that share the information I (Linfoot 1957).

    I is the excess of the score over the copies' median, for each row. The default's score is a log Bayes factor, and
    any other is put in units of the copies' standard deviation.
    """
    if not np.isfinite(copies).all():
        return float((score > copies).all())
    excess = max(score - np.median(copies), 0.0) / (1.0 if log_factor else max(copies.std(), 1e-150))
    return math.sqrt(-math.expm1(-2 * excess / rows))


def _digest(*parts: Any) -> bytes:
    pieces = (part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"|".join(pieces)).digest()


def _in_rows(values: Floats, part: Study, whole: Study) -> Floats:
    """Map (m, k) in the rows that a test has used to those of the `whole` study, with 0 in the others."""
    placed = np.zeros((whole.order.max() + 1, values.shape[1]))
    placed[part.order] = values
    return placed[whole.order]
