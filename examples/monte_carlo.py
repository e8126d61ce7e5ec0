"""Which observer should position a carriage whose load is unknown?

Two designs are run against the same random masses, springs, starts and sensor noise. A sweep then
finds the observer speed that best balances the model's error against that noise.
"""

from functools import partial
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import blocks
import obstoolbox as ot


def carriage(mass=1.0, spring=4.0):
    A, B = [[0, 1], [-spring / mass, -0.4 / mass]], [[0], [1 / mass]]
    return ct.ss(A, B, [[1, 0]], 0, states=["position", "speed"], inputs="force")


model = carriage().sample(0.01)
K, _, _ = ct.dlqr(model, np.diag([50, 1]), 1)
T, noise = np.linspace(0, 5, 501), 0.01  # s, m


def observer(speed):
    return ot.luenberger_observer(model, np.exp(-speed * model.dt))


def random_loop(design, rng):
    drawn = {"mass": rng.uniform(0.6, 1.8), "spring": rng.normal(4, 0.4)}
    x0 = [0, rng.normal(0, 0.1)]
    options = {"x0": x0, "reference": blocks.Sine(3, 3), "measurement_noise": noise}
    return blocks.closed_loop(carriage(**drawn), design, K, **options), drawn


def heavy_loop(speed):
    options = {"reference": blocks.Sine(3, 3), "measurement_noise": noise}
    return blocks.closed_loop(carriage(mass=1.5), observer(speed), K, **options)


# One seed gives both designs the same draws. Add n_jobs=-1 to use every core.
designs = {"slow": observer(5), "fast": observer(25)}
studies = {
    name: blocks.monte_carlo(partial(random_loop, design), T, runs=60, seed=1)
    for name, design in designs.items()
}
table = pd.concat(studies, names=["design"])
print(table.groupby("design")["rms_error"].describe(percentiles=[0.5, 0.95]).round(3))
print(f"failed runs: {table['failure'].count()}")

speeds = blocks.sweep(heavy_loop, T, {"speed": np.geomspace(3, 150, 18)})
best = speeds.loc[speeds["rms_error"].idxmin()]
print(f"at 1.5 kg the error is least, {best['rms_error']:.3f}, at {best['speed']:.0f} rad/s")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, runs in studies.items():
    left.plot(runs["mass"], runs["rms_error"], ".", label=name)
left.set(title="Monte Carlo", xlabel="true mass (kg)", ylabel="RMS error", ylim=0)
left.legend()
right.semilogx(speeds["speed"], speeds["rms_error"], "C2.-")
right.set(title="Sweep, at 1.5 kg", xlabel="observer speed (rad/s)", ylim=0)
picture = Path("output/monte_carlo.png")
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=90)
print(f"saved {picture}")
