import control as ct
import numpy as np
import pytest

import obstoolbox as ot
from tests import plants

# Kaczorek, "Design of functional observers of minimal order for linear discrete-time systems".
KACZOREK = ct.ss(
    [[2, 1, 1, 0], [0, 2, 0, 1], [1, -1, 0, 0], [1, 2, 0, 0]],
    [[1, 0], [0, 1], [-1, 2], [1, 0]],
    np.eye(4)[:2],
    0,
    1,
)
# Zhang and Chen, "A new method of designing minimal order observers for linear functions of the
# state vector".
ZHANG_CHEN = ct.ss(
    [[0, 0, 1, 0, 6], [1, 0, 1, 0, -1], [0, 1, 0, 0, 0], [0, 0, 1, 0, 2], [0, 0, -1, 1, 0]],
    [[-2, 0], [0, 1], [1, 0], [-1, 0], [0, 1]],
    [[0, 0, 1, 0, 0], [0, 0, -1, 0, 1]],
    0,
)
PRINTED = {  # the plant, K, and the printed F, G, H, L, M and T
    "Kaczorek 1": (
        KACZOREK,
        [[1, 2, 1, -1], [3, 4, -2, 2]],
        ([[0.1]], [[-1.9, 1.9]], [[0.19, -3.09]], [[1], [-2]], [[0.9, 2.1], [3.2, 3.8]]),
        [[0.1, -0.1, 1, -1]],
    ),
    "Kaczorek 2": (
        KACZOREK,
        [[1, 2, 1, 1], [3, 4, -2, 2]],
        (
            [[0.1, 0], [0, 0.2]],
            [[-0.9, 2], [1, 0.2]],
            [[1.19, -0.9], [1, 2.36]],
            [[1, 1], [-2, 2]],
            [[0.9, 1.8], [3.2, 3.6]],
        ),
        [[0.1, 0, 1, 0], [0, 0.2, 0, 1]],
    ),
    "Kaczorek 3": (
        KACZOREK,
        [[1, 2, 1, 1], [3, 4, -2, 2]],
        (
            [[0, 1], [0, 0]],
            [[-1, 3], [1, 0]],
            [[1, 1], [1, 2]],
            [[1, 1], [-2, 2]],
            [[1, 1], [3, 6]],
        ),
        [[0, 1, 1, 0], [0, 0, 0, 1]],
    ),
    "Zhang and Chen": (
        ZHANG_CHEN,
        [[1, -1, 1, 4, 1], [1, 1, 1, 2, 0]],
        (
            [[0, -1], [1, -2]],
            [[-6, 1], [-1, 6]],
            [[18, 17], [-2, 6]],
            [[1, -1], [1, 1]],
            [[5, 5], [-2, -6]],
        ),
        [[1, 0, -1, 3, 1], [0, 1, -2, -1, 5]],
    ),
}


def as_system(F, G, H, L, M, dt):
    return ct.ss(F, np.hstack([H, G]), L, np.pad(M, ((0, 0), (0, len(G[0])))), dt)


@pytest.mark.parametrize("name", PRINTED)
def test_printed_observers_pass_and_every_perturbed_entry_fails(name):
    plant, K, matrices, T = PRINTED[name]
    system = as_system(*matrices, plant.dt)
    assert ot.verify(system, plant, K=K)
    np.testing.assert_allclose(ot.custom_observer(plant, system, K).transform, T, atol=1e-12)
    for which, matrix in enumerate(matrices):
        for entry in np.ndindex(np.shape(matrix)):
            changed = [np.array(M, float) for M in matrices]
            changed[which][entry] += 1e-4
            assert not ot.verify(as_system(*changed, plant.dt), plant, K=K)


def test_an_observer_that_shares_a_pole_with_the_plant():
    plant = ct.ss([[-1, 1], [0, -2]], [[0], [1]], [[1, 0]], 0)
    design = ot.reduced_observer(plant, [-1])
    assert ot.verify(ct.ss(design.A, design.B, design.C, design.D), plant)


def test_a_plant_without_inputs_still_exposes_a_wrong_observer():
    plant = [[-1, 1], [0, -2]], None, [[1, 0]]
    design = ot.luenberger_observer(plant)
    assert not ot.verify((design.A, 1.001 * design.B, design.C), plant)


def test_an_unstable_mode_that_no_input_reaches_must_be_followed():
    plant = np.diag([1.0, -1.0]), [[0], [1]], [[0, 1]]
    certificate = ot.verify((-np.eye(2), [[0, 0], [0, 1]], np.eye(2)), plant)
    assert not certificate["modes"].passed


def test_huge_terms_that_cancel_fail_despite_small_residuals():
    # w = 1e12 (z1 - z2) + y for x, where z1 and z2 should be equal and are only nearly so.
    plant = [[-1]], [[1]], [[1]]
    B = np.array([[1, 1], [1, 1]]) * np.array([[1], [1 + 1e-14]])
    certificate = ot.verify((-2 * np.eye(2), B, [[1e12, -1e12]], [[1, 0]]), plant)
    assert certificate["residual"].passed
    assert not certificate["forward_error"].passed


def test_against_another_plant():
    plant = plants.random_plant(0, 4, 1, 2)
    design = ot.luenberger_observer(plant)
    assert ot.verify(design)
    assert ot.verify(design, plant.copy())
    assert not ot.verify(design, ct.ss(plant.A * 1.001, plant.B, plant.C, plant.D))
    assert not ot.verify(design, ct.ss(plant.A, plant.B, plant.C, 0))
    with pytest.raises(ValueError, match=r"\(4, 1, 2\); got \(3, 1, 2\)"):
        ot.verify(design, plants.random_plant(0, 3, 1, 2))
    with pytest.raises(ValueError, match="they must agree"):
        ot.verify(design, plants.random_plant(0, 4, 1, 2, dt=1))


@pytest.mark.parametrize("change", [0.01, np.nan])
def test_a_design_is_checked_as_it_stands_now(change):
    design = ot.luenberger_observer(plants.random_plant(0, 4, 1, 2))
    design.B[0, 0] += change
    assert not ot.verify(design)


def test_a_gain_and_the_certificate_as_text_and_table():
    plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    assert ot.verify([4, 4], plant)
    certificate = ot.verify([[-4], [4]], plant)
    assert "FAILED stability" in str(certificate)
    assert not certificate.to_pandas().loc["stability", "passed"]
    with pytest.raises(ot.ObserverError, match="largest real part"):
        ot.custom_observer(plant, [[-4], [4]])


@pytest.mark.parametrize(
    ("observer", "K", "words"),
    [
        (ct.ss(-1, [[1]], [[1], [1]], 0), None, "must have 2 inputs"),
        (ct.ss(-1, [[1, 1]], [[1]], 0), None, "give K"),
        (ct.ss(-1, [[1, 1]], [[1]], 0), [1, 2, 3], "K must have 2 columns"),
        (np.ones((3, 1)), None, r"the gain must have shape \(2, 1\)"),
    ],
)
def test_misshapen_hand_made_observers(observer, K, words):
    with pytest.raises(ValueError, match=words):
        ot.verify(observer, ([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), K=K)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(10))
def test_states_that_never_reach_the_estimate_need_only_be_stable(seed, dt):
    rng = np.random.default_rng(seed)
    plant = ct.ss(np.diag([-0.1, -0.2]), [[1], [1]], [[1, 0]], 0, dt)
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0] if seed % 2 else np.eye(3)
    turn = turn * 10 ** rng.uniform(-3, 3, (3, 1))

    def by_hand(idle_pole=-0.2, of_u=1):
        F, B = np.diag([-0.4, idle_pole, -0.5]), np.vstack([[0.3, of_u], rng.random((2, 2))])
        F[1:, 0] = rng.random(2)
        return ct.ss(turn @ F @ np.linalg.inv(turn), turn @ B, np.linalg.inv(turn)[:1], 0, dt)

    assert ot.verify(ot.custom_observer(plant, by_hand(), K=[[1, 0]]))
    assert not ot.verify(by_hand(idle_pole=2), plant, K=[[1, 0]])
    assert not ot.verify(by_hand(of_u=1.001), plant, K=[[1, 0]])


def test_an_exact_observer_with_a_copy_of_an_unseen_mode():
    plant = ct.ss(np.diag([-1, -2]), [[1], [1]], [[1, 0]], 0)
    assert ot.verify(ct.ss(np.diag([-4, -2]), [[3, 1], [0, 1]], [[1, 0]], 0), plant, K=[[1, 0]])


def test_the_period_in_a_tuple_must_be_the_plants():
    plant, observer = ct.ss(0.9, 1, 1, 0, 0.1), ([[0.5]], [[0.4, 1]], [[1]], 0)
    assert ot.verify(observer, plant)
    assert ot.verify((*observer, 0.1), plant)
    with pytest.raises(ValueError, match="must agree"):
        ot.verify((*observer, 0.5), plant)
