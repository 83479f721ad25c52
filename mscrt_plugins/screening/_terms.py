"""Which layouts the regressions of a screen can serve."""

from mscrt_core import Layout, rank_bound

ROWS_PER_TERM = 4


def too_many_given(layout: Layout) -> str | None:
    if (width := rank_bound(layout.given)) * ROWS_PER_TERM <= layout.rows:
        return None
    return f"it fits all {width} given columns, too many for {layout.rows} rows. Use 'auto', or give fewer columns"
