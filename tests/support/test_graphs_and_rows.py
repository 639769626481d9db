"""The stand-ins for SciPy, against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from nssim.support.numerics.graphs import connected_components, spanning_forest
from nssim.support.numerics.sparse_rows import SparseRows

COUNT = 12
NODES = st.integers(0, COUNT - 1)
PAIRS = st.lists(st.tuples(NODES, NODES), max_size=20).map(
    lambda pairs: np.array(pairs, dtype=np.int64).reshape(-1, 2).T
)
seeded = settings(derandomize=True, deadline=None)


@seeded
@given(PAIRS, NODES)
def test_groups_and_trees(pairs, root):
    graph = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(COUNT, COUNT))
    expected = csgraph.connected_components(graph, directed=False)[1]
    assert connected_components(COUNT, *pairs).tolist() == expected.tolist()

    order, parents = spanning_forest(COUNT, *pairs, np.array([root]))
    steps = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=root)
    assert sorted(order) == np.flatnonzero(np.isfinite(steps)).tolist()
    assert parents[root] == order[0] == root
    assert (steps[order[1:]] == steps[parents[order[1:]]] + 1).all()


@seeded
@given(PAIRS)
def test_products(pairs):
    values = np.sin(np.arange(pairs.shape[1]))
    shape = COUNT, COUNT + 3
    ours = SparseRows.from_entries(*pairs, values, shape)
    dense = sparse.coo_array((values, tuple(pairs)), shape=shape).toarray()
    x = np.exp(1j * np.arange(COUNT + 3))
    assert ours @ x == pytest.approx(dense @ x)
    assert x.real[:COUNT] @ ours == pytest.approx(x.real[:COUNT] @ dense)
    with pytest.raises(ValueError, match="expected 15 numbers"):
        ours @ x[1:]
