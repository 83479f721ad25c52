"""The result of a group selection."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd
from attrs import Factory, asdict, evolve, field, fields, frozen, validators

from mscrt_core import Result
from mscrt_core.display import (
    Report,
    Saved,
    Summary,
    Validity,
    count,
    jsonable,
    listing,
    marked,
    response_name,
    validity_lines,
    weakest,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_SHOWN = 30
names = partial(listing, limit=10, quoted=False)
# A test may come from a resume file, which may be damaged.
_PVALUE = validators.and_(validators.gt(0.0), validators.le(1.0))
_TEXT = validators.instance_of(str)


@frozen(kw_only=True, getstate_setstate=False)
class GroupTest(Saved):
    """What is kept of one group's `Result`.

    Attributes:
        pvalue: the share of the candidates that score at least as high as the data.
        randomized_pvalue: the same with ties broken at random, unless the group is frozen.
        copies: how many were ranked before the test ended.
        validity: "model-free", "model" or "approximate".
        exact: true for the first two of these.
        mobility: the share of the group's variation that the copies redraw.
        family: the name of the family that ran.
        statistic_name: the name of the statistic that ran.
        assumption: what the p-value rests on.
        warnings: what should change your trust in it.
        notes: what is merely worth knowing.
        tail_pvalue: `pvalue` itself or, where it is smaller, one that is extrapolated beyond the copies' reach.
        repairs: what the checks found to be wrong, and how the test was run again.
    """

    pvalue: float = field(validator=_PVALUE)
    randomized_pvalue: float = field(validator=_PVALUE)
    copies: int = field(converter=int)
    exact: bool
    validity: Validity = field(
        default=Factory(lambda test: "model" if test.exact else "approximate", takes_self=True),
        validator=validators.in_(get_args(Validity)),
    )
    mobility: float
    family: str = field(validator=_TEXT)
    statistic_name: str = field(validator=_TEXT)
    assumption: str = field(validator=_TEXT)
    warnings: tuple[str, ...] = field(converter=tuple, validator=validators.deep_iterable(_TEXT))
    notes: tuple[str, ...] = field(default=(), converter=tuple, validator=validators.deep_iterable(_TEXT))
    tail_pvalue: float = field(default=Factory(lambda test: test.pvalue, takes_self=True), validator=_PVALUE)
    repairs: tuple[str, ...] = field(default=(), converter=tuple, validator=validators.deep_iterable(_TEXT))

    def __attrs_post_init__(self) -> None:
        if self.exact == (self.validity == "approximate"):
            raise ValueError(f"validity is {self.validity!r}, but exact is {self.exact}. Set both.")

    @property
    def bound(self) -> bool:
        """Whether no copy reached the data. `pvalue` is then an upper bound."""
        return self.pvalue * (self.copies + 1) < 1 + 1e-9

    @classmethod
    def of(cls, result: Result) -> "GroupTest":
        """What is kept of this `result`."""
        test = cls(**{member.name: getattr(result, member.name) for member in fields(cls)})
        # Breaking the ties of a frozen group at random is valid, but could select it by luck alone.
        return test if test.mobility else evolve(test, randomized_pvalue=test.pvalue)


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Selection(Report):
    """The result of `select_groups`.

    Attributes:
        selected: the names of the selected groups, in the order given.
        groups: {name: columns}.
        pvalues: those that the procedure was given, randomized if it asks for that.
        tests: a `GroupTest` for each group.
        warnings: what should change your trust in the selection, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
        response: the names of the response's columns.
        response_kind: how the response was read.
        procedure: the name of the procedure that ran.
        guarantee: which error rate it controls, under what dependence.
        level: the error rate that it was to hold.
        rows: the number of rows with a response that were used.
        dropped_rows: the number of rows left out for missing values.
        copies: the most that one group could use.
        seed: pass it as `rng` to repeat the run.
        marginal: whether each group was tested given the columns `given` alone.
        given: the names of those columns. None unless `marginal`.
        adjusted_pvalues: for each group, the least level that would select it. None if the procedure has none.
        tails: for each group, whether its p-value is extrapolated. None unless `tail` was asked for.
        parents: in a tree, the name of the group that holds each one, and None for the root. `groups` are then those
            that were tested.
        event: as in `Result`, like the next four.
        events: likewise.
        reading: likewise.
        imputed: likewise.
        repairs: likewise.
    """

    selected: list[Hashable]
    groups: Mapping[Hashable, tuple[Hashable, ...]]
    pvalues: tuple[float, ...]
    tests: tuple[GroupTest, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    response: tuple[Hashable, ...]
    response_kind: str | None
    procedure: str
    guarantee: str
    level: float
    copies: int
    rows: int
    dropped_rows: int
    seed: int
    marginal: bool = False
    given: tuple[Hashable, ...] | None = None
    adjusted_pvalues: tuple[float, ...] | None = None
    tails: tuple[bool, ...] | None = None
    parents: tuple[Hashable | None, ...] | None = None
    event: Hashable | None = None
    events: int | None = None
    reading: str = ""
    imputed: tuple[tuple[Hashable, int], ...] = ()
    repairs: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether every group's p-value is exact, given its family's model, and so none is extrapolated."""
        return all(test.exact for test in self.tests) and not any(self.tails or ())

    @property
    def validity(self) -> Validity:
        """The weakest among the groups: "model-free", "model" or "approximate"."""
        return "approximate" if any(self.tails or ()) else weakest(test.validity for test in self.tests)

    @property
    def hypothesis(self) -> str:
        """The null hypothesis of each group, in words."""
        null = f"{response_name(self.response, self.response_kind)} is independent of the group"
        if not self.marginal:
            return f"{null}, given all other columns in use"
        if not self.given:
            return f"{null}, given nothing (marginal)"
        overlap = not set(self.given).isdisjoint(column for columns in self.groups.values() for column in columns)
        return f"{null}, given only {names(self.given)}{', less its own columns' * overlap} (marginal)"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group: group, size, pvalue, selected and, where they apply, adjusted_pvalue and tail.

        That of a tree also has each group's parent, and its columns as text.
        """
        selected = set(self.selected)
        rows = zip(self.groups.items(), self.pvalues, strict=True)
        records = [(name, len(columns), pvalue, name in selected) for (name, columns), pvalue in rows]
        table = pd.DataFrame(records, columns=["group", "size", "pvalue", "selected"])
        more: dict[str, Any] = {"adjusted_pvalue": self.adjusted_pvalues, "tail": self.tails}
        if self.parents:
            members = [", ".join(map(str, columns)) for columns in self.groups.values()]
            more |= {"parent": pd.Series(self.parents, dtype=object), "columns": members}
        return table.assign(**{name: values for name, values in more.items() if values is not None})

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        derived = {name: getattr(self, name) for name in ("exact", "validity", "hypothesis")}
        return jsonable(asdict(self) | derived | {"table": self.table, "bounds": [t.bound for t in self.tests]})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's evidence, or the tree of those that were tested, with the selected groups marked.

        Args:
            ax: where to draw. Default: a new figure.

        Returns:
            The matplotlib axes.
        """
        from mscrt_plugins.selection._plots import plot_groups, plot_tree

        if self.parents:
            return plot_tree(self.table, ax, level=self.level)
        return plot_groups(self.table, ax, procedure=self.procedure, level=self.level)

    def summary(self) -> Summary:
        """The result in words, with the details that printing it leaves out."""

        def used(attribute: str) -> list[Any]:
            return list(dict.fromkeys(getattr(test, attribute) for test in self.tests))

        method = f"family {names(used('family'))}, statistic {names(used('statistic_name'))}"
        reading = self.reading and f": {self.reading}"
        lines = [
            ("Response", f"{names(self.response)} ({self.response_kind}, {count(self.rows, 'row')}){reading}"),
            ("Null hypothesis", self.hypothesis),
            ("Procedure", f"{self.procedure!r} selects at level {self.level:g}. {self.guarantee}"),
            ("Method", f"{method}, seed {self.seed}"),
            *validity_lines(weakest(used("validity")), used("assumption"), sum(self.tails or ())),
        ]
        details = [("Copies", f"up to {self.copies:,} a group")]
        table = self.table
        if self.parents:
            lines.append(("Shown", "the smallest significant groups; `table` (--output) holds all that were tested"))
            table = table.assign(columns=list(map(names, self.groups.values()))).drop(columns="parent")
            table = table[table.pop("selected")]
        elif len(self.groups) > _ROWS_SHOWN:
            lines.append(("Shown", f"the {_ROWS_SHOWN} smallest p-values; `table` (--output) holds all"))
        table = table.sort_values("pvalue", kind="stable").head(_ROWS_SHOWN)
        drawn = any(pvalue != test.pvalue for pvalue, test in zip(self.pvalues, self.tests, strict=True))
        legend = ["size is the number of columns"]
        legend += ["pvalue is randomized, so it can lie below a single test's"] * (drawn and not self.tails)
        legend += ["adjusted_pvalue is the least level that selects the group"] * ("adjusted_pvalue" in table)
        lines.insert(0, ("Table", "; ".join(legend)))
        floors = {name: test.pvalue for name, test in zip(self.groups, self.tests, strict=True) if test.bound}
        bounds = [floors.get(name) == pvalue for name, pvalue in zip(table["group"], table["pvalue"], strict=True)]
        table = table.assign(pvalue=marked(table["pvalue"], bounds))
        if floors:
            details.append(
                (
                    "Bounds",
                    f"≤ marks the smallest p-value that the simulation can give, as in {count(len(floors), 'group')}",
                )
            )
        answer = (
            f"Selected {len(self.selected)} of {count(len(self.groups), 'group')}: {names(self.selected) or 'none'}."
        )
        return Summary(answer, lines, self.warnings, self.notes, table, self.repairs, details)
