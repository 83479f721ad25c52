"""Notes on how the table was read: the rows that were dropped, the dates, and which rows are compared."""

from collections.abc import Iterator

from mscrt_core import Note
from mscrt_core.display import listing
from mscrt_core.engine import Study
from mscrt_core.hookspecs import Structure


def reading_notes(study: Study) -> Iterator[Note]:
    if study.structure is not None and not study.structure.by_row:
        yield from _comparison(study.structure)
    if study.dropped_rows:
        rows = f"{study.dropped_rows:,} of {study.table.rows + study.dropped_rows:,} rows"
        served = ", though the imputation used them" * bool(study.gaps and len(study.gaps.without_response))
        yield Note(
            f"{rows} had missing values and were dropped from the test{served}. That can bias the result if the gaps "
            "depend on the target and also on the response or other columns."
        )
    if dated := [name for name in study.dated if name not in study.unused]:
        yield Note(
            f"The dates or durations in {listing(dated)} were read as numbers of days. If the rows are a time series, "
            "name its dates in time= (--time)."
        )


def _comparison(structure: Structure) -> Iterator[Note]:
    """Which comparison a target that varies within clusters gets, and of how many rows."""
    if structure.time is not None or not structure.groupings:
        return
    rows = len(structure.clusters)
    alone = int(structure.alone.sum())
    if not structure.pooled:
        used = f"{rows - alone:,} rows that share one" if alone else f"{rows:,} rows"
        yield Note(
            f"A target that varies within clusters is compared only within them (evidence='within'), in the {used}. "
            "evidence='both' (--evidence both) also compares the clusters with each other."
        )
        return
    chosen = structure.evidence == "auto" and not structure.kinship
    other = " evidence='within' (--evidence within) rules that out." * (not structure.kinship)
    yield Note(
        f"{f'As {alone:,} rows stand alone, all' if chosen else 'All'} {rows:,} rows are compared, within and between "
        f"clusters (evidence='both'). A trait of the clusters that is not given can confound the test.{other}"
    )
