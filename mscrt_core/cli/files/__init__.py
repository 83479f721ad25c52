"""Data, graph and groups files as people save them: delimited text, xlsx and Parquet."""

from mscrt_core.cli.files._format import Format
from mscrt_core.cli.files._pairs import read_graph, read_groups
from mscrt_core.cli.files._table import read_table
from mscrt_core.cli.files._writing import write_csv

__all__ = ["Format", "read_graph", "read_groups", "read_table", "write_csv"]
