"""The Weierstrass form, against pencils of known structure."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from obstoolbox.linalg.pencil.weierstrass import SingularPencilError, is_regular, weierstrass
from tests import plants
from tests.checks import pole_error
from tests.descriptor_plants import hidden_plant


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.lists(st.integers(1, 4), min_size=1, max_size=3),
    st.sampled_from([0, 4]),
)
def test_a_hidden_structure_is_found_in_any_units(seed, finite, chains, decades):
    plant, slow, _ = hidden_plant(seed, finite, chains, decades=decades)
    split = weierstrass(plant.E, plant.A)
    assert split.sizes == tuple(sum(size > k for size in chains) for k in range(max(chains)))
    assert pole_error(split.slow, np.linalg.eigvals(slow)) < 1e-7
    assert_allclose(split.P @ plant.E @ split.Z, block_diag(np.eye(finite), split.N), atol=1e-7)
    assert_allclose(
        split.P @ plant.A @ split.Z, block_diag(split.slow, np.eye(sum(chains))), atol=1e-7
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_hidden_singular_pencil_is_refused(seed):
    rng = np.random.default_rng(seed)
    Q, Z = (np.linalg.qr(rng.standard_normal((5, 5)))[0] for _ in range(2))
    E = Q @ block_diag([[1, 0]], [[1], [0]], np.eye(2)) @ Z
    A = Q @ block_diag([[0, 1]], [[0], [1]], rng.standard_normal((2, 2))) @ Z
    assert not is_regular(E, A)
    with pytest.raises(SingularPencilError):
        weierstrass(E, A)


PRIME = 2**31 - 1


def residues(M):
    """The exact values of M modulo the prime. Each floating network's rows sum to exactly 0.

    As stored, rounding in those sums would give the circuit mna1 33 more finite poles.
    """
    exact = np.zeros(M.shape, np.int64)
    for i, j in np.argwhere(M):
        numerator, denominator = M[i, j].as_integer_ratio()
        exact[i, j] = numerator * pow(denominator, -1, PRIME) % PRIME
    count, labels = connected_components(csr_array(M + M.T), directed=False)
    for nodes in (np.flatnonzero(labels == label) for label in range(count)):
        block = np.ix_(nodes, nodes)
        if np.all(np.abs(M[block].sum(axis=1)) <= 1e-15 * np.abs(M[nodes, nodes])):
            exact[nodes, nodes] -= exact[block].sum(axis=1)
    return exact % PRIME


def exact_defects(E, A):
    """Luenberger's shuffle: differentiate the algebraic equations until none is left."""
    n, M, defects = len(E), np.hstack([E, A]), []
    while True:
        rank = 0
        for j in range(n):
            if len(rows := rank + np.flatnonzero(M[rank:, j])):
                M[[rank, rows[0]]] = M[[rows[0], rank]]
                factors = M[rows[1:], j] * pow(int(M[rank, j]), -1, PRIME) % PRIME
                M[rows[1:]] = (M[rows[1:]] - np.outer(factors, M[rank])) % PRIME
                rank += 1
        if rank == n:
            return tuple(defects)
        defects.append(n - rank)
        M[rank:] = np.roll(M[rank:], n, axis=1)


def test_the_large_circuit_against_exact_arithmetic():
    E, A = (plants.matrices("mor_mna1")[key] for key in "EA")
    assert weierstrass(E, A).sizes == exact_defects(residues(E), residues(A)) == (273, 49)
