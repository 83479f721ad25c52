"""From a graph in any of its forms to the neighbours of each column in use."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError, listing, suggestion
from mscrt_core._data.frames import as_frame, is_name


@frozen(eq=False)
class Graph:
    """A sparse graph on the columns in use.

    `borders` (columns, parts) marks the columns next to each connected part that is left out. Those of one part
    count as joined, which keeps a supergraph; they are not joined in advance, as that could fill p × p.
    """

    adjacency: Any
    borders: Any
    unmentioned: NDArray[np.bool_]

    def neighbours(self, position: int) -> Ints:
        joined = self.unmentioned | self.unmentioned[position]
        joined[_row(self.adjacency, position)] = True
        if (parts := _row(self.borders, position)).size:
            joined[self.borders[:, parts].nonzero()[0]] = True
        joined[position] = False
        return np.flatnonzero(joined)

    def among(self, kept: Ints) -> "Graph":
        """A supergraph of the columns at the sorted positions `kept`, once the others are left out."""
        from scipy import sparse

        if np.delete(self.unmentioned, kept).any():
            # A column that is joined to all others links every two of them when it leaves.
            none = sparse.csr_array((len(kept), len(kept)))
            return Graph(none, sparse.csr_array(np.ones((len(kept), 1))), self.unmentioned[kept])
        # The parts that were left out before count as nodes, so that paths through them still link.
        full = sparse.csr_array(sparse.bmat([[self.adjacency, self.borders], [self.borders.T, None]]))
        return _leaving_out(full, kept, self.unmentioned[kept])


def _row(matrix: Any, position: int) -> Ints:
    return matrix.indices[matrix.indptr[position] : matrix.indptr[position + 1]]


def build_graph(edges: Ints, mentioned: NDArray[np.bool_], in_use: Sequence[int] | Ints) -> Graph:
    """`edges` (m, 2) and `mentioned` refer to all the columns of the table, of which `in_use` stay."""
    from scipy import sparse

    size = len(mentioned)
    kept = np.asarray(in_use)
    both = np.concatenate([edges, edges[:, ::-1]]).astype(np.int32)
    full = sparse.csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(size, size))
    if len(kept) == size:
        return Graph(full, sparse.csr_array((size, 1)), ~mentioned)
    return _leaving_out(full, kept, ~mentioned[kept])


def _leaving_out(full: Any, kept: Ints, unmentioned: NDArray[np.bool_]) -> Graph:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    left_out = np.setdiff1d(np.arange(full.shape[0]), kept)
    count, part = connected_components(full[left_out][:, left_out], directed=False)
    members = sparse.csr_array((np.ones(len(part)), (np.arange(len(part)), part)), shape=(len(part), count))
    return Graph(full[kept][:, kept], sparse.csr_array(full[kept][:, left_out] @ members), unmentioned)


def parse_graph(graph: Any, labels: pd.Index, response: Sequence[int]) -> tuple[Ints, NDArray[np.bool_]]:
    """Return the edges (m, 2) as positions in `labels`, and which columns the graph mentions."""
    if hasattr(graph, "nodes") and hasattr(graph, "edges"):
        return _from_pairs(_networkx_pairs(graph), labels)
    if isinstance(graph, Mapping):
        return _from_pairs(_mapping_pairs(graph), labels)
    if hasattr(graph, "columns"):
        return _from_pairs(_frame_pairs(as_frame(graph, "graph")), labels)
    if is_name(graph):
        raise InputError(
            f"graph must be pairs of names, an edge-list frame, an adjacency matrix, a networkx graph or "
            f"'learn', not {graph!r}. Read a file with pandas.read_csv first."
        )
    graph = graph if hasattr(graph, "shape") else list(graph)
    if not _is_matrix(graph, labels):
        return _from_pairs(graph, labels)
    matrix = graph if hasattr(graph, "shape") else np.array(graph)
    nodes = np.arange(len(labels))
    nodes = nodes if matrix.shape[0] == len(nodes) else np.delete(nodes, list(response))
    if matrix.shape != (len(nodes), len(nodes)):
        raise InputError(
            f"The adjacency matrix has shape {matrix.shape}, but X has {len(nodes)} columns. "
            "Give it one row and one column for each, in their order."
        )
    return nodes[_nonzero(matrix)], np.isin(np.arange(len(labels)), nodes)


def _is_matrix(graph: Any, labels: pd.Index) -> bool:
    if isinstance(graph, list):
        widths = {0 if is_name(row) else len(row) for row in graph}
        return widths == {len(graph)} and len(graph) > 2
    if hasattr(graph, "nnz") or (graph.ndim == 2 and graph.shape[1] != 2):
        return True
    # Two pairs have the shape of a matrix, but pairs do not join two columns to themselves.
    numeric = graph.shape == (2, 2) and graph.dtype.kind in "biuf"
    return numeric and (len(labels) == 2 or not np.isin(graph, labels).all())


def _nonzero(matrix: Any) -> Ints:
    entries = matrix.tocoo().data if hasattr(matrix, "nnz") else matrix
    if entries.dtype.kind not in "biuf" or not np.isfinite(entries).all():
        raise InputError("The adjacency matrix must hold numbers, with 0 for no edge and none missing.")
    return np.column_stack(matrix.nonzero())


def _networkx_pairs(graph: Any) -> list[tuple[Hashable, Hashable]]:
    pairs = [(node, None) for node in graph.nodes] + list(graph.edges())
    if graph.is_directed():
        # Parents of one child depend on each other given the child.
        pairs += [pair for node in graph.nodes for pair in combinations(graph.predecessors(node), 2)]
    return pairs


def _mapping_pairs(graph: Mapping[Hashable, Any]) -> list[tuple[Hashable, Hashable]]:
    return [(node, other) for node, near in graph.items() for other in ([near] if is_name(near) else [None, *near])]


def _frame_pairs(frame: pd.DataFrame) -> Iterable[tuple[Hashable, Hashable]]:
    if {"source", "target"} <= set(frame.columns) and set(frame.index) != set(frame.columns):
        return zip(frame["source"].tolist(), frame["target"].tolist(), strict=True)
    names = frame.columns.tolist()
    if set(frame.index) == set(names) and frame.index.is_unique:
        frame = frame.loc[names]
    elif len(frame) != len(names) or not isinstance(frame.index, pd.RangeIndex) or len(names) == 2:
        raise InputError(
            "A graph frame needs the columns 'source' and 'target', or the same names on its rows and columns; "
            f"this one has {listing(names)}."
        )
    edges = _nonzero(np.array(frame.to_numpy().tolist()))
    return [(name, None) for name in names] + [(names[i], names[j]) for i, j in edges]


def _from_pairs(pairs: Iterable[Any], labels: pd.Index) -> tuple[Ints, NDArray[np.bool_]]:
    positions = {label: position for position, label in enumerate(labels.tolist())}
    edges = []
    for pair in pairs:
        try:
            one, other = list([pair] if isinstance(pair, str) else pair)
            lone = other not in positions and (pd.isna(other) is True or other == "")
            edges.append((positions[one], positions[one if lone else other]))
        except KeyError as error:
            name = error.args[0].item() if isinstance(error.args[0], np.generic) else error.args[0]
            hint = suggestion(name, labels) or " Remove it from the graph, or add the column."
            raise InputError(f"The graph names {name!r}, which is not a column.{hint}") from None
        except (TypeError, ValueError):
            raise InputError(f"Each edge of the graph must be a pair of column names, not {pair!r}.") from None
    # A lone node has become a loop, which `Graph.neighbours` ignores.
    array = np.array(edges, dtype=np.intp).reshape(-1, 2)
    return array, np.isin(np.arange(len(labels)), array)
