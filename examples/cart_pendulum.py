"""A pendulum balanced on a cart by a computer: from the nonlinear model to margins and C code.

The encoders round, the command comes a sample late, the motor's force is limited, and integral
action holds the cart in place against a steady push.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import blocks
import obstoolbox as ot

OUTPUT = Path("output")
DT = 0.01
T = DT * np.arange(1201)
FORCE = 4.0  # the most that the motor gives, in N
CART, BOB, LENGTH, FRICTION, GRAVITY = 1.0, 0.2, 0.5, 0.1, 9.81


def motion(t, x, u, params):
    """The angle is 0 where the pendulum stands upright."""
    _, speed, angle, rate = x
    sin, cos = np.sin(angle), np.cos(angle)
    force = u[0] - FRICTION * speed + BOB * sin * (LENGTH * rate**2 - GRAVITY * cos)
    acceleration = force / (CART + BOB * sin**2)
    return np.array([speed, acceleration, rate, (GRAVITY * sin - acceleration * cos) / LENGTH])


def make_loop() -> blocks.ClosedLoop:
    plant = ct.nlsys(
        motion,
        lambda t, x, u, params: x[[0, 2]],
        states=["position", "speed", "angle", "rate"],
        inputs=["force"],
        outputs=["position", "angle"],
    )
    model = ot.linearize(plant, np.zeros(4)).sample(DT)
    gain, _, _ = ct.dlqr(model, np.diag([10, 1, 10, 1, 0.002]), 0.5, integral_action=model.C[:1])
    observer = ot.kalman_observer(model, np.diag([0, 1e-3, 0, 1e-2]), 1e-7, form="current")
    return blocks.closed_loop(
        plant,
        observer,
        gain[:, :4],
        integral=gain[:, 4:],
        track="position",
        x0=[0, 0, 0.12, 0],
        observer_x0=[0, 0, 0.12, 0],
        reference=blocks.Step(1, start=3),
        disturbance=blocks.Step(0.5, start=7),
        saturation=FORCE,
        anti_windup=True,
        delay=DT,
        quantisation=[1e-4, 2 * np.pi / 8192],
    )


def main() -> None:
    loop = make_loop()
    print(loop.margins(at=np.zeros(4)).round(3).to_string())

    run = loop.simulate(T)
    print(f"The cart ends at {run['x'][0, -1]:.3f} m, and was sent to 1 m.")
    print("wrote", *blocks.export_c(loop.controller(), OUTPUT / "cart_pendulum"))

    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 5.5), layout="constrained")
    axes[0].plot(T, run["r"][0], "k--", label="reference")
    shown = {"position (m)": run["x"][0], "angle (rad)": run["x"][2], "force (N)": run["u"][0]}
    for ax, (label, values) in zip(axes, shown.items(), strict=True):
        ax.plot(T, values)
        ax.set_ylabel(label)
    axes[0].legend()
    axes[2].set_xlabel("time (s)")
    figure.savefig(OUTPUT / "cart_pendulum.png", dpi=120)


if __name__ == "__main__":
    main()
