"""Detect sensor and actuator faults of a sampled servo from the residual of its Kalman filter.

The motor is continuous and 5 % heavier than its model. The controller runs at 100 Hz on a noisy,
quantised encoder and a tachometer, and its command is limited and reaches the motor 2 ms late.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import blocks
import obstoolbox as ot

PERIOD, ONSET, THRESHOLD = 0.01, 4.0, [0.02, 0.15]


def motor(inertia):
    A, B = [[0, 1], [0, -2 / inertia]], [[0], [10 / inertia]]
    return ct.ss(A, B, np.eye(2), 0, inputs="volts", outputs=["angle", "speed"])


model = motor(1.0).sample(PERIOD)
K = ct.dlqr(model, np.diag([10, 1]), 1)[0]
design = ot.kalman_observer(model, np.diag([1e-9, 1e-5]), np.diag([0.002, 0.02]) ** 2)


def servo(actuator=None, sensor=None):
    """The loop, with a fault block before the motor or after the sensors."""
    d = blocks.Diagram("servo")

    def series(signal, *parts):
        for part in filter(None, parts):
            d.connect(signal, d.add(part))
            signal = part.y
        return signal

    observer, command = d.add(blocks.Observer(design)), d.add(blocks.Sum("+-"))
    d.connect(d.add(blocks.Sine(K[0, 0], frequency=1)), command.u0)
    d.connect(series(observer.estimate, blocks.Gain(K)), command.u1)
    u = series(command.y, blocks.Saturation(2), blocks.Hold(PERIOD))
    noisy = d.add(blocks.Sum())
    d.connect(series(u, blocks.Delay(0.002), actuator, blocks.Plant(motor(1.05))), noisy.u0)
    d.connect(d.add(blocks.Noise([0.002, 0.02])), noisy.u1)
    y = series(noisy.y, blocks.Sampler(PERIOD), blocks.Quantiser([0.001, 0.01]), sensor)

    monitor = d.add(blocks.ResidualMonitor(design, THRESHOLD, start=1))
    d.connect(y, observer.y, monitor.y)
    d.connect(u, observer.u)
    d.connect(observer.estimate, monitor.estimate)
    return d


cases = {
    "healthy": servo(),
    "tachometer bias": servo(sensor=blocks.BiasFault(0.3, ONSET, channels=1)),
    "encoder drift": servo(sensor=blocks.DriftFault(0.3, ONSET, channels=0)),
    "encoder stuck": servo(sensor=blocks.StuckFault(ONSET, channels=0)),
    "drive stuck": servo(actuator=blocks.StuckFault(ONSET)),
}
T = np.linspace(0, 8, 801)
runs = {name: diagram.simulate(T) for name, diagram in cases.items()}
table = pd.DataFrame({name: run.metrics().loc["residual"] for name, run in runs.items()}).T
print(f"The faults begin at t = {ONSET:g}.")
print(table.round(3))

figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
for name, run in runs.items():
    share = np.abs(run["residual.residual"].T / THRESHOLD).max(axis=1)
    ax.semilogy(T, share, linewidth=1, label=name, zorder=3 if name == "healthy" else 2)
ax.axhline(1, color="black", linestyle="--", linewidth=1, label="threshold")
ax.set(xlabel="time (s)", ylabel="residual / threshold", xlim=(1, 8), ylim=(0.05, 100))
ax.legend(loc="upper left", ncols=2, fontsize="small")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/fault_detection.png", dpi=90)
