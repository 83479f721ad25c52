"""Which layouts the numeric families can serve."""

from mscrt_core import Layout, rank_bound


def categorical_target(layout: Layout) -> str | None:
    for column in (layout.target[j] for j in layout.movable):
        if column.kind == "categorical":
            return f"the target column {column.name!r} is categorical. Use family='discrete' or 'mixed'"
    return None


def too_wide(layout: Layout, columns: int) -> str | None:
    if columns < layout.rows:
        return None
    block = "; or, since the given columns alone are fewer, name family='mvn'"
    return (
        f"{columns} columns are too many for {layout.rows} rows without a graph. Pass a graph (graph=, --graph), "
        "learn one from part of the rows (graph='learn'), add rows that have no response (unlabeled=), "
        "or condition on fewer columns (given=)" + block * (rank_bound(layout.given) + 1 < layout.rows)
    )
