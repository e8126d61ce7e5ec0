"""A proven observer and an extended Kalman filter, started from good and bad first guesses.

The cell is simulated. Its voltage is flat over most of the charge and steep at the ends, as that of
a lithium iron phosphate cell is. From a guess on a steep end, the filter reads too much into its
first samples, becomes sure of a wrong charge, and stays there, with a warning. The constant gain is
slower than the filter from a good guess, but converges from all.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.interpolate import interp1d

import obstoolbox as ot

open_circuit = interp1d(
    [0, 0.05, 0.1, 0.3, 0.6, 0.9, 0.97, 1],
    [2.6, 3.05, 3.18, 3.25, 3.31, 3.37, 3.42, 3.55],
    fill_value="extrapolate",
)
cell = ct.nlsys(
    lambda t, x, u, params: [u[0] / (3600 * 2.5), (0.02 * u[0] - x[1]) / 30],
    lambda t, x, u, params: open_circuit(x[0]) + x[1] + 0.03 * u[0],
    states=["charge", "polarisation"],
    inputs="current",
    outputs="voltage",
)
proven = ot.nonlinear_observer(cell, {"charge": (0, 1)}, decay=0.003)
print(proven, end="\n\n")

NOISE = 0.002
time = np.arange(0, 1801, 2.0)
current = -1 + 2 * np.sin(time / 40)
run = ot.simulate(proven, time, current, x0=[0.7, 0], measurement_noise=NOISE)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
errors = {}
for guess in (0, 0.2, 0.5, 0.8, 1):
    # Its prior is honest: the first guess may be off by half the charge.
    ekf = ot.extended_kalman_filter(cell, [1e-10, 1e-8], NOISE**2, x0=[guess, 0], P0=[0.25, 1e-6])
    charges = {
        "extended Kalman filter": ekf.estimate(run.y, current, time)[0],
        "proven observer": proven.estimate(run.y, current, time, x0=[guess, 0])[0],
    }
    errors[guess] = {name: abs(charge - run.x[0])[-1] for name, charge in charges.items()}
    for ax, charge in zip(axes, charges.values(), strict=True):
        ax.plot(time, charge, linewidth=1, label=f"from {guess}")

print("The error in the charge after half an hour:")
print(pd.DataFrame(errors).T.rename_axis("first guess").to_string(float_format="{:.4f}".format))

for ax, name in zip(axes, charges, strict=True):
    ax.plot(time, run.x[0], "k--", label="true")
    ax.set(title=name, xlabel="time (s)")
axes[0].set_ylabel("charge")
axes[1].legend(ncols=2, frameon=False)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/bad_first_guess.png")
