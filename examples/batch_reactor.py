"""Keep the estimate of a batch reactor where the reactor can be.

In the reaction 2 A -> B only the total pressure is measured. From a poor first guess the extended
Kalman filter settles on a negative pressure of A. The moving horizon estimator is told that
pressures are positive, and finds the truth. The reactor is Haseltine and Rawlings'.
"""

import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import obstoolbox as ot

DT, RATE = 0.1, 0.16


def reaction(t, x, u, params):
    left = x[0] / (2 * RATE * DT * x[0] + 1)
    return [left, x[1] + (x[0] - left) / 2]


def pressure(t, x, u, params):
    return x[0] + x[1]


reactor = ct.nlsys(reaction, pressure, states=["pA", "pB"], inputs=0, outputs="total", dt=DT)
time = DT * np.arange(101)
truth = ct.input_output_response(reactor, time, initial_state=[3, 1])
measured = truth.y[0] + 0.1 * np.random.default_rng(0).normal(size=len(time))

noise = {"Q": 1e-6, "R": 0.01, "x0": [0.1, 4.5], "P0": 36}
bounded = ot.moving_horizon_estimator(reactor, **noise, horizon=10, bounds=(0, None))
estimates = {"moving horizon": bounded.estimate(measured)}
with warnings.catch_warnings(record=True, action="always") as caught:
    estimates["extended filter"] = ot.extended_kalman_filter(reactor, **noise).estimate(measured)
for warning in caught:
    print("The extended filter warns:", warning.message)

figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for k, ax in enumerate(axes):
    ax.plot(time, truth.states[k], "k--", label="truth", zorder=3)
    for name, estimate in estimates.items():
        ax.plot(time, estimate[k], label=name)
    ax.set_ylabel(reactor.state_labels[k])
axes[0].legend()
axes[1].set_xlabel("time")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/batch_reactor.png", dpi=90)
for name, estimate in {"truth": truth.states, **estimates}.items():
    print(f"{name:>15} ends at {estimate[:, -1].round(3)}")
