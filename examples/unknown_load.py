"""Estimate a drive's shaft torque under a load that is not measured, and the load itself."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import obstoolbox as ot

drive = ct.ss(  # a motor and its load on an elastic shaft; both speeds are measured
    [[-0.1, -10, 0], [20, 0, -20], [0, 5, -0.2]],
    [[10, 0], [0, 0], [0, -5]],
    [[1, 0, 0], [0, 0, 1]],
    0,
    states=["motor", "shaft", "wheel"],
    inputs=["torque", "load"],
    outputs=["motor_speed", "wheel_speed"],
)
blind = ot.unknown_input_observer(drive, ["load"], poles=[-8])
estimator = ot.unknown_input_estimator(drive, ["load"], bandwidth=50)
ordinary = ot.reduced_observer(drive[:, "torque"], poles=[-8])
print(blind, estimator, sep="\n\n")

T = np.linspace(0, 4, 2001)
torque, load = np.ones_like(T), 1.5 * (T > 1) - (T > 2.5) * (1 + 0.5 * np.sin(9 * T))
run = ct.forced_response(drive, T, [torque, load], [0, 0.5, 0])

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(T, run.states[1], "k", label="true")
for label, observer in {"unknown-input observer": blind, "ordinary observer": ordinary}.items():
    top.plot(T, observer.estimate(run.outputs, torque, T)[1], "--", label=label)
bottom.plot(T, load, "k", label="true")
bottom.plot(T, estimator.estimate(run.outputs, torque, T)[0], "--", label="estimate")
top.set(ylabel="shaft torque", ylim=(-0.1, 2.6))
bottom.set(ylabel="load", xlabel="time (s)")
top.legend(loc="upper left", fontsize="small")
bottom.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/unknown_load.png", dpi=80)
