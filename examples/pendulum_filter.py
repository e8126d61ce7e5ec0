"""Find a pendulum's speed, length and damping from a coarse encoder, and export the filter."""

from pathlib import Path

import control as ct
import numpy as np
import pandas as pd

import obstoolbox as ot

OUTPUT = Path("output")


def swing(t, x, u, params):
    angle, speed = x
    return [speed, -9.81 / params["length"] * np.sin(angle) - params["damping"] * speed]


def encoder(t, x, u, params):
    return x[0]


truth = {"length": 0.15, "damping": 0.07}
pendulum = ct.nlsys(swing, encoder, states=["angle", "speed"], inputs=0, outputs="encoder")

# A wide swing, read 50 times a second by an encoder of 64 steps that drops out for half a second.
T, step = np.arange(400) / 50, 2 * np.pi / 64
run = ct.input_output_response(pendulum, T, 0, [2, 0], truth, solve_ivp_kwargs={"rtol": 1e-9})
log = pd.DataFrame({"encoder": step * np.round(run.states[0] / step)}, index=T)
log.loc[3:3.5] = np.nan

unknown = ot.with_parameters(pendulum, list(truth))
settings = {
    "Q": [0, 1e-3, 0, 0],
    "R": step**2 / 12,
    "x0": [2, 0, 0.2, 0],
    "P0": np.square([0.1, 1, 0.04, 0.3]),
}
ekf = ot.extended_kalman_filter(unknown, **settings)
ukf = ot.unscented_kalman_filter(unknown, **settings)
print(ukf)
print(ot.compare([ekf, ukf], log=log.assign(speed=run.states[1]), truth={"speed": "speed"}).T)

result = ukf.filter(log)
print(result.diagnostics().T)
for name, mean, std in zip(truth, result.mean[2:, -1], result.std[2:, -1], strict=True):
    print(f"{name}: {mean:.4f} +- {std:.4f}, truly {truth[name]}")

OUTPUT.mkdir(exist_ok=True)
result.plot().savefig(OUTPUT / "pendulum_filter.png", dpi=80)
ot.export_c(ukf, OUTPUT / "pendulum", dt=0.02)
