"""The short way of stream.step gives and refuses what the reading of a whole log does."""

import control as ct
import numpy as np
import pytest

import obstoolbox as ot

PLANT = ct.ss([[0, 1], [-2, -0.5]], [[0], [1]], np.eye(2), [[0.3], [0]])


@pytest.mark.parametrize("jitter", [0, 0.1, 0.45])
@pytest.mark.parametrize("kind", ["continuous", "held", "stiff", "discrete", "unspecified"])
def test_steps_agree_with_the_whole(kind, jitter):
    rng, continuous = np.random.default_rng(0), kind in ("continuous", "held", "stiff")
    plant = PLANT if continuous else PLANT.sample(0.05)
    plant = ct.ss(plant.A, plant.B, plant.C, plant.D, True) if kind == "unspecified" else plant
    observer = ot.luenberger_observer(plant, -1e4 if kind == "stiff" else None)
    options = {"hold_inputs": True} if kind == "held" else {}
    T = 100 + 0.05 * (np.arange(80) + jitter * rng.uniform(-1, 1, 80) * (1 if continuous else 0.1))
    y, u = rng.standard_normal((2, 80)), rng.standard_normal(80)
    y[0, 30] = np.nan
    stream, steps = observer.stream(**options), []
    for k in range(70):
        sample = y[:, k] if k % 2 else y[:, k].tolist(), u[k], T[k]
        previewed = stream.preview(*sample)
        steps.append(stream.step(*sample))
        np.testing.assert_allclose(previewed, steps[-1], atol=1e-10)
    found = np.hstack([np.transpose(steps), stream.estimate(y[:, 70:], u[70:], T[70:])])
    np.testing.assert_allclose(found, observer.estimate(y, u, T, **options), atol=1e-10)


@pytest.mark.parametrize(
    ("dt", "sample", "message"),
    [
        (0, ([1.0, 1.0], 1.0, 0.1), "times must increase"),
        (0, ([1.0, 1.0], 1.0, np.inf), "has no time"),
        (0, ([1.0, 1.0], 1.0, None), "needs the times"),
        (0, ([1.0, np.inf], 1.0, 0.2), "infinite"),
        (0.1, ([1.0, 1.0], np.nan, 0.2), "input in row 2"),
        (0.1, ([1.0], [1.0, 1.0], 0.2), "must be one sample"),
        (0.1, ([1.0, 1.0], None, 0.2), "u is missing"),
        (0.1, ([1.0, 1.0], 1.0, 0.3), "evenly spaced"),
    ],
)
def test_a_refused_sample_changes_nothing(dt, sample, message):
    observer = ot.luenberger_observer(PLANT.sample(dt) if dt else PLANT)
    stream = observer.stream()
    for t in (0.0, 0.1):
        stream.step([1.0, 1.0], 1.0, t)[:] = np.nan  # The result is the caller's own.
    with pytest.raises(ValueError, match=message):
        stream.step(*sample)
    whole = observer.estimate(np.ones((2, 3)), 1, [0, 0.1, 0.2])
    np.testing.assert_allclose(stream.step([1.0, 1.0], 1.0, 0.2), whole[:, -1])


def test_a_wrong_rate_is_refused():
    stream = ot.luenberger_observer(PLANT.sample(0.1)).stream()
    with pytest.raises(ValueError, match="apart on average"):
        list(map(stream.step, np.ones((100, 2)), np.ones(100), 0.11 * np.arange(100)))
