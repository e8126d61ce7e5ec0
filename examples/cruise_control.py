"""Hold a car at 20 m/s on a hill, with an observer that is designed at that operating point.

The car is that of Astrom and Murray, Feedback Systems, in fourth gear.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import blocks
import obstoolbox as ot

MASS, RATIO = 1600, 12


def accelerate(t, x, u, params):
    (speed,), (throttle,) = x, u
    torque = 190 * (1 - 0.4 * (RATIO * speed / 420 - 1) ** 2)
    resistance = 0.01 * MASS * 9.8 + 1.3 * 0.32 * 2.4 * speed**2 / 2
    return (RATIO * torque * throttle - resistance) / MASS


car = ct.nlsys(accelerate, None, states=["speed"], inputs=["throttle"], outputs=["measured"])
point = ct.find_operating_point(car, [20], [0.2], y0=[20])
model = ot.linearize(car, point).sample(0.1)
observer = ot.kalman_observer(model, Q=1e-3, R=0.05**2, form="current")
print(observer)

gains = ct.dlqr(model, np.diag([1, 1e-3]), 3, integral_action=model.C)[0]
loop = blocks.closed_loop(
    car,
    observer,
    gains[:, :1],
    integral=gains[:, 1:],
    saturation=(0, 1),
    anti_windup=True,
    process_noise=blocks.Step(-9.8 * np.sin(np.radians(4)), start=5),  # a hill of 4 degrees
    measurement_noise=0.05,
    seed=0,
)
# The observer does not know of the hill, so its estimate runs high there. The integral acts on the
# measurement, and so still holds the speed.
run = loop.simulate(np.linspace(0, 30, 301))
print(f"lowest speed {run['x'].min():.2f} m/s, final speed {run['x'][0, -1]:.2f} m/s")

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(run.time, run["x"][0], "k", label="true")
top.plot(run.time, run["estimate"][0], "--", label="estimate")
bottom.plot(run.time, run["u"][0])
top.set(ylabel="speed (m/s)")
bottom.set(ylabel="throttle", xlabel="time (s)")
top.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/cruise_control.png", dpi=80)
