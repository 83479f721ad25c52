"""The checks of a test on dependent rows. Each is shown the target and the response less their declared dependence."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import Response, one_hot
from mscrt_core.arrays import Floats, Ints, strata, unit_length
from mscrt_core.engine import FinishedTest, Repair
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import time_cells
from mscrt_plugins._fitting.covariance import fit_covariance, fixed_levels
from mscrt_plugins._fitting.scaling import leading_components
from mscrt_plugins._fitting.whitening import is_crossed, trends
from mscrt_plugins._fitting.working import rough_outcome
from mscrt_plugins.checks._dependence import discarded_warnings, serial_visits, unseen_warnings
from mscrt_plugins.checks._labels import Label, find_labels, plain_columns
from mscrt_plugins.checks._misfit import censoring_warnings, misfit_findings, nearest
from mscrt_plugins.checks._pairs import Pairs
from mscrt_plugins.checks._remedies import as_clusters, by_time
from mscrt_plugins.checks._residuals import TargetResiduals, less_slopes
from mscrt_plugins.checks._reused import reused_repairs
from mscrt_plugins.checks._serial import season_repairs
from mscrt_plugins.checks._shocks import shock_repairs
from mscrt_plugins.checks._undeclared import further_factors

# The checks' own regressions take so many given columns, those nearest the response, with so many rows for each.
_MOST_GIVEN = 24
_ROWS_PER_GIVEN = 8
# A shared shock is sought only where p is at most this, and in a series of so many rows.
_MATTERS = 0.1
_FEWEST_ROWS = 20
_MOST_CLOCKS = 3


def declared_findings(test: FinishedTest, structure: Structure, response: Response) -> Iterator[str | Repair]:
    covariates = test.target.covariates
    spare = test.target.spare
    layout = covariates.layout
    values = covariates.target
    yield from (unseen := list(unseen_warnings(structure, response, covariates, spare)))
    yield from [] if unseen else discarded_warnings(structure, covariates, test.result.pvalue)
    if not test.suspect:
        return
    given = nearest(covariates.given, response, min(_MOST_GIVEN, layout.rows // _ROWS_PER_GIVEN)).matrix
    given = given[:, : layout.rows // _ROWS_PER_GIVEN]
    # The copies of a column that is constant in some factor are judged on that factor's levels, if at all.
    within = np.all(
        [np.ones(len(layout.target), bool), *(structure.varies_within(values, each) for each in structure.groupings)],
        axis=0,
    )
    target = TargetResiduals.of(layout, values, np.where(within, spare, values))
    plain = structure.kind == "clusters" and not structure.pooled
    residuals = response.matrix if test.residuals is None else test.residuals
    white = target
    if target.names and not plain:
        whiten = _whitening(structure, rough_outcome(response), given)
        own = _whitening(structure, target.observed, given[:, :0]) if structure.pooled else whiten
        white = evolve(target, observed=unit_length(own(target.observed.T).T) * np.sqrt(layout.rows))
        residuals = whiten(residuals.T).T if test.residuals is None else residuals
    if test.study.independent:
        dependent = []
    elif structure.time is None:
        dependent = list(_further_factors(test, structure, response, white, residuals, given))
        if not structure.pooled and not is_crossed(structure):
            columns = _other_columns(test)
            dependent = list(_periods(structure, response, target, residuals, columns)) or dependent
            dependent = dependent or list(serial_visits(target, structure, residuals, columns))
    elif structure.kind == "panel":
        dependent = list(_regions(structure, response, white, residuals, _other_columns(test)))
    else:
        pairs = Pairs.of(white, response, _with_seasons(structure, response, given), 0)
        dependent = list(season_repairs(pairs, structure.time) if pairs else ())
        dependent = dependent or list(_shocks(test, structure, response, white, residuals, given))
    # Dependent rows also look like a misfit, whose remedy would not mend them.
    if not dependent and test.result.validity != "model-free":
        yield from misfit_findings(test, target, response)
    yield from dependent
    if test.residuals is None:
        yield from censoring_warnings(white, response, test.registry)


def _other_columns(test: FinishedTest) -> list[Label]:
    return [each for each in plain_columns(test.study) if each.name not in test.result.target]


def _whitening(structure: Structure, values: Floats, given: Floats) -> Callable[[Floats], Floats]:
    """The map of (d, n) under which what the `given` columns (n, d) leave of `values` (n, k) is independent."""
    if structure.time is None and not structure.pooled:
        return fixed_levels(structure).whiten
    whiten = fit_covariance(structure, values.T, given.T).whiten
    return lambda columns: whiten(columns - columns.mean(axis=1, keepdims=True))


def _further_factors(
    test: FinishedTest,
    structure: Structure,
    response: Response,
    target: TargetResiduals,
    residuals: Floats,
    given: Floats,
) -> Iterator[Repair]:
    """Labels that were not declared: within or across the clusters, above them, or hidden in the declared one."""
    study = test.study
    covariates = test.target.covariates
    # The cells of several factors follow from declaring those.
    declared = [name for name in structure.names if ":" not in str(name)]
    labels = [each for each in find_labels(study) if each.groups and each.name not in (*test.result.target, *declared)]
    single = not (structure.factors or structure.kinship)
    if single and not structure.pooled:
        features = one_hot(covariates.target, covariates.layout.target)[:, : given.shape[0] // _ROWS_PER_GIVEN]
        outcome = leading_components(less_slopes(rough_outcome(response), np.hstack([given, features])), 1)
        tested = np.flatnonzero([column.name in test.result.target for column in study.table])
        if outcome.size and tested.size and (reused := list(reused_repairs(study, structure, tested, outcome[:, 0]))):
            yield from reused
            return
        residuals = structure.changes(residuals)
    if labels and (pairs := Pairs.of(target, response, residuals, len(labels))):
        yield from further_factors(pairs, labels, declared)
    if single and labels and not structure.varies_within(covariates.target).any():
        yield from _above(test, structure, response, labels, given)


def _above(
    test: FinishedTest, structure: Structure, response: Response, labels: list[Label], given: Floats
) -> Iterator[Repair]:
    """For a target that is constant in each cluster: labels that group whole clusters, as schools do classes."""
    starts = structure.starts
    covariates = test.target.covariates
    outcome, given = (
        np.add.reduceat(each, starts) / structure.sizes[:, None] for each in (rough_outcome(response), given)
    )
    outer = [
        evolve(each, values=each.values[starts])
        for each in labels
        if not structure.varies_within(each.values[:, None])[0] and 2 * len(np.unique(each.values)) <= len(starts)
    ]
    target = TargetResiduals.of(covariates.layout, covariates.target[starts], test.target.spare[:, starts])
    residuals = less_slopes(outcome, given[:, : len(starts) // _ROWS_PER_GIVEN])
    if outer and (pairs := Pairs.of(target, Response(outcome[:, 0]), residuals, len(outer))):
        for repair in further_factors(pairs, outer, structure.names):
            yield evolve(
                repair, clusters={each.name: each.values for each in labels if each.name in (repair.clusters or ())}
            )


def _regions(
    structure: Structure, response: Response, target: TargetResiduals, residuals: Floats, columns: list[Label]
) -> Iterator[Repair]:
    """Labels that group a panel's clusters, as states do counties, and whose rows are alike at each time."""
    top = (structure.clusters, *structure.factors)[-1]
    codes = {
        each.name: own
        for each in columns
        if each.coded and not structure.varies_within(each.values[:, None], top)[0]
        if 0 < (own := np.unique(each.values, return_inverse=True)[1]).max() < top.max()
    }
    cells = [
        Label(name, time_cells(structure, own).astype(float), None, True, False, False) for name, own in codes.items()
    ]
    if cells and (pairs := Pairs.of(target, response, residuals, len(cells))):
        for repair in further_factors(pairs, cells, structure.names):
            name = next(iter(repair.clusters or {}))
            found = repair.found.replace(" are alike", " and on the time are alike", 1)
            yield evolve(repair, found=found, clusters={name: codes[name]})


def _periods(
    structure: Structure, response: Response, target: TargetResiduals, residuals: Floats, columns: list[Label]
) -> Iterator[Repair]:
    """A time that several rows of a cluster share, as a state's counties do a year, and at which they are alike."""

    def cells(*parts: Floats | Ints) -> Ints:
        return strata(np.column_stack([structure.clusters, *parts]).astype(float))

    rows = len(residuals)
    for clock in islice((each for each in columns if each.timed and each.numeric), _MOST_CLOCKS):
        periods = cells(clock.values)
        if not len(structure.sizes) < periods.max() + 1 <= rows / 2:
            continue
        pairs = Pairs.of(target, response, structure.changes(residuals), _MOST_CLOCKS)
        label = Label(clock.name, periods.astype(float), None, True, False, False)
        for repair in further_factors(pairs, [label], structure.names) if pairs else ():
            found = repair.found.replace("Rows that", "Rows of one cluster that", 1)
            series = (each for each in columns if each.coded and cells(each.values).max() < rows / 2)
            unit = next((each for each in series if cells(each.values, clock.values).max() + 1 == rows), None)
            if unit is None:
                # Each time has other people. Any series of rows will do, as the clusters are what is compared.
                name = "the place in each period"
                labels = pd.Series(periods).groupby(periods).cumcount().to_numpy()
                declare = (
                    f"To declare that, pass time={clock.name!r} and a second column in clusters= that tells those "
                    "rows apart."
                )
            else:
                name = str(unit.name)
                labels = unit.values
                declare = (
                    f"Pass {as_clusters([*structure.names, unit.name])} and time={clock.name!r} (--time {clock.name})."
                )
            yield evolve(by_time(found, clock.name, clock.values, declare), clusters={name: cells(labels)})
            return


def _with_seasons(structure: Structure, response: Response, given: Floats) -> Floats:
    """The response's innovations (n, k), in which a season is left: the statistic's fit may have taken part of it."""
    outcome = rough_outcome(response)
    terms = np.hstack([given, trends(structure)[0].T])
    return _whitening(structure, outcome, terms)(less_slopes(outcome, terms).T).T


def _shocks(
    test: FinishedTest,
    structure: Structure,
    response: Response,
    target: TargetResiduals,
    residuals: Floats,
    given: Floats,
) -> Iterator[Repair]:
    """Of the feature and the response that weigh most. A panel's levels for each time hold any shock that it shares."""
    if structure.kind != "time" or not target.names or test.result.pvalue > _MATTERS or len(given) < _FEWEST_ROWS:
        return
    layout = test.target.covariates.layout
    name = target.names[int(np.square(target.observed.T @ residuals).sum(axis=1).argmax())]
    position = [column.name for column in layout.target].index(name)
    features = unit_length(one_hot(test.target.observed[:, [position]], [layout.target[position]]))
    outcomes = unit_length(response.matrix)
    products = np.abs(features.T @ outcomes)
    one, other = np.unravel_index(products.argmax(), products.shape)
    yield from shock_repairs(test.study, structure, name, np.array([features[:, one], outcomes[:, other]]), given.T)
