"""Balance a pendulum on a cart, from noisy readings of position and angle every 10 ms.

Four observers are designed and compared, and the smallest closes the loop.
"""

from pathlib import Path

import control as ct
import numpy as np

import blocks
import obstoolbox as ot

cart, bob, length, gravity = 1.0, 0.2, 0.5, 9.81  # kg, kg, m, m/s^2
pendulum = ct.ss(
    [
        [0, 1, 0, 0],
        [0, 0, -bob * gravity / cart, 0],
        [0, 0, 0, 1],
        [0, 0, (cart + bob) * gravity / (cart * length), 0],
    ],
    [[0], [1 / cart], [0], [-1 / (cart * length)]],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
    0,
    states=["position", "speed", "angle", "turn_rate"],
    inputs="force",
    outputs=["track_encoder", "pivot_encoder"],
)
plant = pendulum.sample(0.01)
K, _, _ = ct.dlqr(plant, np.diag([10, 1, 10, 1]), 0.1)
noise = 1e-4  # m and rad

designs = {
    "Luenberger": ot.luenberger_observer(plant, decay=8),
    "reduced": ot.reduced_observer(plant, decay=8),
    "Kalman": ot.kalman_observer(plant, Q=0.1**2, R=noise**2, G=np.eye(4)[:, [1, 3]] * plant.dt),
    "functional": ot.functional_observer(plant, K, decay=8),  # estimates K x alone
}
print(ot.observability(plant), end="\n\n")
print("Each design, judged by its estimate of K x:")
table = ot.compare(designs, K=K).drop(columns=["method", "residual"])
print(table.to_string(float_format="{:.3g}".format, index_names=False), end="\n\n")
print(designs["functional"], end="\n\n")

# The true plant is continuous, so the loop gets a sampler and a hold.
loop = blocks.closed_loop(
    pendulum, designs["functional"], x0=[0, 0, 0.05, 0.2], measurement_noise=noise
)
run = loop.simulate(np.linspace(0, 3, 301))
print(run.metrics().to_string(float_format="{:.3g}".format))

picture = Path("output/demo.png")
picture.parent.mkdir(exist_ok=True)
run.plot("x", "error").savefig(picture, dpi=90)
print(f"\nsaved {picture}")
