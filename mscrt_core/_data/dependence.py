"""Dependent rows: from the options that declare them to a `Structure`, and what a result says of it."""

import hashlib
import json
from collections.abc import Hashable
from itertools import pairwise
from typing import Any, get_args

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.errors import InputError, count, listing
from mscrt_core._contract.kinship import Kinship
from mscrt_core._contract.structure import Evidence, Structure
from mscrt_core._data.encoding import Encoded
from mscrt_core._data.factors import distinct_factors, read_labels, several, values_for_rows
from mscrt_core._data.frames import is_name
from mscrt_core._data.kinship import DeclaredKinship, read_kinship
from mscrt_core._data.options import DataOptions, whole_number
from mscrt_core._data.study import Study
from mscrt_core._data.table import Table
from mscrt_core._data.times import Times, read_times

# A year of weekly rows, twice over. Each lag is a term in every regression of the sampler.
_MOST_LAGS = 104
_NO_UNLABELED = (
    "unlabeled rows must be independent, so they cannot go with clusters=, time= or kinship=. Leave them out."
)
_NO_SPLIT = (
    "graph='learn' splits independent rows, so it cannot go with clusters=, time= or kinship=. Learn a graph from "
    "other clusters or another period with learn_graph (mscrt graph), and pass that."
)
_NOT_WITH_TIME = "time= goes with no kinship=, and with the evidence within clusters. Leave out one or the other."


@frozen(eq=False)
class Dependence:
    """What was declared, for every row of X. `roles` holds the columns of X that it takes, by position."""

    clusters: Encoded | None
    times: Times | None
    lags: int | None
    roles: dict[int, str]
    kinship: DeclaredKinship | Kinship | None = None
    evidence: Evidence = "auto"

    def incomplete_rows(self, *, allowed: bool) -> Any:
        parts = [self.clusters, self.times and Encoded([self.times.name], self.times.values[:, None], {})]
        return np.any([part.incomplete_rows(allowed=allowed) for part in parts if part], axis=0)

    def arrange(self, study: Study, kept: Ints) -> Study:
        """Sort the study, which holds the rows at the positions `kept`, by cluster and time, and say what was found."""
        factors = distinct_factors(self.clusters, kept) if self.clusters else {}
        # Without clusters, a series is one cluster, and each of some related rows is its own.
        labels, *others = factors.values() or [np.arange(study.labelled) * (self.times is None)]
        times = self.times and self.times.take(kept)
        order = np.lexsort((times.values, labels) if times else (labels,))
        # A survey's clusters are its sampling units, and its null is about single rows of the population.
        sampled = study.weights is not None and self.evidence != "within" and not times and study.strata is None
        structure = Structure(
            labels[order],
            factors=tuple(each[order] for each in others),
            evidence="both" if sampled else self.evidence,
            names=tuple(factors),
            by_row=sampled,
        )
        step = ""
        notes = list[Note]()
        if times:
            self._refuse_unserved(structure)
            self._refuse_repeats(times := times.take(order), structure.clusters)
            steps, step = times.in_steps(structure.clusters)
            structure = evolve(structure, time=steps, lags=self.lags, days=times.days)
        if isinstance(self.kinship, Kinship):
            structure = evolve(structure, kinship=self.kinship.take(kept[order]))
        elif self.kinship:
            kinship, notes = self.kinship.among(kept[order])
            structure = evolve(structure, kinship=kinship)
        names = next(iter(factors), None), times and times.name
        study = study if (np.diff(order) > 0).all() else study.take_rows(order)
        notes = [_describe(structure, names[1], step), *notes]
        return evolve(study, structure=structure, structure_names=names).remark(notes)

    def _refuse_unserved(self, structure: Structure) -> None:
        if self.kinship or self.evidence == "both":
            raise InputError(_NOT_WITH_TIME)
        factors = zip(structure.names, (structure.clusters, *structure.factors), strict=False)
        for (inner, labels), (outer, above) in pairwise(factors):
            if structure.varies_within(above[:, None].astype(float), labels)[0]:
                raise InputError(
                    f"With time=, each factor in clusters= must lie within the next, as counties do in states, but one "
                    f"label of {inner!r} occurs in several of {outer!r}. If they are numbered anew in each, give each "
                    "a label of its own. If they are crossed, give one as a categorical column."
                )

    def _refuse_repeats(self, times: Times, clusters: Ints) -> None:
        repeated = np.flatnonzero((np.diff(times.values) == 0) & (np.diff(clusters) == 0))
        if not repeated.size:
            return
        found = f"time: {times.name!r} holds {times.shown[repeated[0]]} more than once"
        if self.clusters:
            raise InputError(
                f"{found} in one cluster of {listing(self.clusters.names)}. Keep one row for each cluster and time, "
                "or name the units that form the series too, as in clusters=['state', 'county']."
            )
        raise InputError(
            f"{found}. If the rows are several series, name what tells them apart with clusters= (--clusters). "
            "Otherwise keep one row for each time."
        )


def read_dependence(options: DataOptions, table: Table) -> Dependence | None:
    _refuse_conflicts(options)
    if options.clusters is None and options.time is None and options.kinship is None:
        return None
    if options.unlabeled is not None or options.learns_graph:
        raise InputError(_NO_SPLIT if options.unlabeled is None else _NO_UNLABELED)
    roles: dict[int, str] = {}

    def column(declared: Any, argument: str) -> pd.Series:
        if not is_name(declared) and not (isinstance(declared, tuple) and len(declared) == table.names.nlevels > 1):
            return values_for_rows(declared, argument, table)
        (position,) = table.find([declared], argument)
        if (role := f"named by {argument}=") == roles.get(position):
            raise InputError(f"clusters names {declared!r} twice. Name each factor once.")
        if position in roles:
            raise InputError(f"clusters and time both name {declared!r}. Keep one role.")
        roles[position] = role
        return table.frame([position]).iloc[:, 0]

    factors = (
        [] if options.clusters is None else [column(each, "clusters") for each in several(options.clusters, table)]
    )
    if len(factors) > 1 and options.given is not None:
        # A centre that tells its patients' numbers apart may be adjusted for as well.
        for position in table.find(options.given, "given"):
            roles.pop(position, None)
    return Dependence(
        read_labels(factors) if factors else None,
        None if options.time is None else read_times(column(options.time, "time")),
        None if options.lags is None else whole_number("lags", options.lags, _MOST_LAGS, least=0),
        roles,
        None if options.kinship is None else read_kinship(options.kinship, table, factors),
        options.evidence,
    )


def _refuse_conflicts(options: DataOptions) -> None:
    if options.time is not None and (options.kinship is not None or options.evidence == "both"):
        raise InputError(_NOT_WITH_TIME)
    if options.lags is not None and options.time is None:
        raise InputError("lags counts steps in time, so it needs time= (--time).")
    if not isinstance(options.evidence, str) or options.evidence not in get_args(Evidence):
        raise InputError(f"evidence must be 'auto', 'within' or 'both', not {options.evidence!r}.")
    if options.evidence == "within" and options.kinship is not None:
        raise InputError(
            "evidence='within' cannot go with kinship=, which compares all rows. To compare relatives only, name "
            "their families in clusters= (--clusters), and leave out kinship=."
        )
    if options.evidence != "auto" and options.clusters is None and options.kinship is None:
        raise InputError("evidence says how to compare clusters, so it needs clusters= (--clusters).")


def _describe(structure: Structure, time: Hashable, step: str) -> Note:
    parts: list[str] = []
    for name, labels in zip(structure.names, (structure.clusters, *structure.factors), strict=False):
        rows = np.bincount(labels)
        least = rows.min()
        most = rows.max()
        sizes = f"{least:,} to {most:,} rows" if least < most else count(most, "row")
        parts.append(f"{'form ' * (not parts)}{len(rows):,} clusters by {name!r}, of {sizes} each")
    if structure.time is not None:
        gaps = int(np.sum(structure.history == 0)) - len(structure.sizes)
        uneven = f", with {count(gaps, 'gap')} or uneven step{'s' * (gaps > 1)}" if gaps else ""
        parts.append(f"follow {time!r} in steps of {step}{uneven}")
    if structure.kinship:
        parts.append("are related by the kinship matrix")
    return Note(f"The rows {', and '.join(parts)}.")


def scope(study: Study, target: Floats) -> str:
    """The clause that ends the null hypothesis of the target (n, t)."""
    structure = study.structure
    if study.weights is not None and (structure is None or structure.pooled):
        return "in the population that the weights stand for"
    if structure is None:
        return ""
    series = f"as whole series over {study._structure_names[1]}"
    if structure.kind == "time":
        return series
    places: dict[str, list[str]] = {}
    factors = (structure.clusters, *structure.factors)
    for name, labels in zip(structure.names, factors, strict=False):
        varies = structure.varies_within(target, labels)
        where = "between" if not varies.any() else "within and between"
        places.setdefault("within" if varies.all() and not structure.pooled else where, []).append(str(name))
    # How the other factors serve a target that is constant in one is the family's to say.
    places = {"between": places["between"]} if "between" in places else places
    parts = [f"{where} the clusters of {' and of '.join(names)}" for where, names in places.items()]
    # Labels that were passed as values have the argument's name.
    parts = [part.removesuffix(" of clusters") for part in parts]
    if list(places) == ["within"] and structure.alone.any():
        parts.append(f"in the {np.sum(~structure.alone):,} rows that share one")
    return ", ".join(
        [*parts, *[series] * (structure.kind == "panel"), *["allowing for kinship"] * bool(structure.kinship)]
    )


def structure_bytes(structure: Structure | None) -> bytes:
    """What tells one structure from another in a resume file, so it must not change."""
    if structure is None:
        return b""
    parts = [json.dumps([structure.kind, structure.lags]).encode(), structure.clusters.astype("<i8").tobytes()]
    parts += [] if structure.time is None else [structure.time.astype("<f8").tobytes()]
    parts += [each.astype("<i8").tobytes() for each in structure.factors]
    parts += [] if structure.evidence == "auto" else [structure.evidence.encode()]
    if structure.kinship:
        parts.append(hashlib.sha256(np.ascontiguousarray(structure.kinship.matrix, "<f8").data).digest())
    return b"".join(parts)
