"""The Weierstrass form, against pencils of known structure."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from obstoolbox.linalg.pencil import SingularPencilError, is_regular, weierstrass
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
