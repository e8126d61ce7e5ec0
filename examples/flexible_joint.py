"""A flexible-joint robot, controlled from an estimate of its unmeasured link.

The plant is the usual one of the Lipschitz observer literature. Only the motor is measured, and
gravity pulls on the link with -3.33 sin(link angle).
"""

from pathlib import Path

import control as ct
import numpy as np

import blocks
import obstoolbox as ot

linear = ct.ss(
    [[0, 1, 0, 0], [-48.6, -1.25, 48.6, 0], [0, 0, 0, 1], [19.5, 0, -19.5, 0]],
    [[0], [21.6], [0], [0]],
    [[1, 0, 0, 0], [0, 1, 0, 0]],
    0,
    states=["motor_angle", "motor_speed", "link_angle", "link_speed"],
    inputs=["torque"],
    outputs=["encoder", "tachometer"],
)


def gravity(x, u):
    return -3.33 * np.sin(x[2])


# Told only that something of slope 3.33 acts somewhere, no gain can be sure to converge.
try:
    ot.lipschitz_observer(ot.lipschitz_system(linear, lambda x, u: [0, 0, 0, gravity(x, u)], 3.33))
except ot.NoObserverError as refusal:
    print(f"Without G and H: {refusal}.\n")

plant = ot.lipschitz_system(linear, gravity, 3.33, G=[0, 0, 0, 1], H=[0, 0, 1, 0])
designs = {
    "default": ot.lipschitz_observer(plant),
    "decay=6": ot.lipschitz_observer(plant, decay=6),
}
print(designs["default"], end="\n\n")
print(ot.compare(designs).to_string(), end="\n\n")

K, _, _ = ct.lqr(linear, np.eye(4), 1)
loop = blocks.closed_loop(plant, designs["default"], K, x0=[0.5, 0, 1.2, 0])
run = loop.simulate(np.linspace(0, 5, 501))
print(f"Largest estimation error after 5 s: {abs(run['error'][:, -1]).max():.1e}")

Path("output").mkdir(exist_ok=True)
run.plot().savefig("output/flexible_joint.png")
