"""A tour on one nonlinear plant: a robot arm that its motor holds upright through a spring.

Observers are compared, the smallest closes the loop and is written as C, the loop's log is
smoothed, and a nonlinear observer is proven to converge.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import blocks
import obstoolbox as ot

OUTPUT = Path("output")
DT, NOISE = 0.01, 0.001  # s, rad
T = DT * np.arange(401)


def motion(t, x, u, params):
    """The angles are 0 where the arm stands upright."""
    motor, motor_speed, arm, arm_speed = x
    spring = 40 * (motor - arm)
    return [motor_speed, 10 * u[0] - spring - 2 * motor_speed, arm_speed, spring + 10 * np.sin(arm)]


def encoders(t, x, u, params):
    return x[[0, 2]]


def show(title, result):
    if isinstance(result, pd.DataFrame):
        result = result.to_string(float_format="{:.3g}".format, index_names=False)
    print(f"{title}\n{result}\n")


plant = ct.nlsys(
    motion,
    encoders,
    states=["motor", "motor_speed", "arm", "arm_speed"],
    inputs="torque",
    outputs=["motor_encoder", "arm_encoder"],
)
OUTPUT.mkdir(exist_ok=True)

model = ot.linearize(plant, np.zeros(4)).sample(DT)
K, _, _ = ct.dlqr(model, np.diag([0, 0.1, 30, 0.1]), 1)
designs = {
    "Luenberger": ot.luenberger_observer(model, decay=8),
    "reduced": ot.reduced_observer(model, decay=8),
    "Kalman": ot.kalman_observer(model, np.diag([0, 1e-3, 0, 1e-3]), NOISE**2),
    "functional": ot.functional_observer(model, K, decay=8),  # estimates K x alone
}
table = ot.compare(designs, K=K)[["order", "settling_time", "noise_gain", "peaking"]]
show("1. Four verified observers, judged by their estimate of the control law K x", table)

loop = blocks.closed_loop(
    plant, designs["functional"], x0=[0.4, 0, 0.5, 0], saturation=4, measurement_noise=NOISE
)
margins = loop.margins(at=np.zeros(4))[["stable", "gain_margin", "phase_margin", "disk_margin"]]
show("2. The smallest closes the loop round the nonlinear plant, with a limited torque", margins)
header, source = blocks.export_c(loop.controller(), OUTPUT / "arm")
show("3. The whole controller as C", f"{header}, {source}")

run = loop.simulate(T)
log = pd.DataFrame(np.vstack([run["y"], run["u"]]).T, T, plant.output_labels + plant.input_labels)
log.loc[0.5:1.5, plant.output_labels] = np.nan
log.to_csv(OUTPUT / "arm.csv", index_label="time")
ekf = ot.extended_kalman_filter(plant, Q=[0, 1e-4, 0, 1e-4], R=NOISE**2, x0=0, P0=1)
smoothed = ekf.smooth(ot.read_log(OUTPUT / "arm.csv"))
verdict = smoothed.diagnostics()[["samples", "size", "bias", "verdict"]]
show("4. An extended Kalman smoother on that run's log, of which a second is lost", verdict)

proven = ot.nonlinear_observer(plant, (-np.inf, np.inf), decay=3)
show("5. An observer that is proven to converge on the nonlinear plant", proven)
recovery = ot.simulate(proven, T, x0=[0.4, 0, 0.5, 0], observer_x0=1000)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3), layout="constrained")
left.plot(T, run["x"][[0, 2]].T, label=["motor", "arm"])
left.set(title="The loop brings the arm upright", ylabel="angle (rad)")
middle.plot(T, run["x"][3], "k", label="truth")
middle.plot(T, smoothed.mean[3], "--", color="C1", label="smoothed")
middle.axvspan(0.5, 1.5, color="0.9", label="no readings")
middle.set(title="The smoother bridges a gap", ylabel="speed of the arm (rad/s)")
size = np.sqrt(np.sum(recovery.error * (proven.lyapunov @ recovery.error), axis=0))
right.semilogy(T, size / size[0], label="error")
right.semilogy(T, np.exp(-proven.decay * T), "k:", label="proven bound")
right.set(title="A wild guess is forgotten", ylabel="share of the first error")
for ax in (left, middle, right):
    ax.set_xlabel("time (s)")
    ax.legend()
figure.savefig(OUTPUT / "demo.png", dpi=80)
print(f"saved {OUTPUT / 'demo.png'}")
