"""From a plant in a MATLAB file and a log in a CSV file to estimates and C code.

A DC motor has an encoder and a current sensor, and its speed is wanted. The first part stands in
for a colleague's files; `main` is what you would write.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy.io

import obstoolbox as ot

OUTPUT = Path("output")
DT = 0.002


def make_files() -> np.ndarray:
    """Write motor.mat and motor.csv, and return the true speed, which no sensor has."""
    inertia, friction, constant, resistance, inductance = 2e-4, 1e-4, 0.05, 1.0, 5e-3
    A = [
        [0, 1, 0],
        [0, -friction / inertia, constant / inertia],
        [0, -constant / inductance, -resistance / inductance],
    ]
    B, C = [[0], [0], [1 / inductance]], [[1, 0, 0], [0, 0, 1]]
    names = {
        "InputName": np.array(["voltage"], dtype=object),
        "OutputName": np.array(["encoder", "ammeter"], dtype=object),
        "StateName": np.array(["angle", "speed", "current"], dtype=object),
    }
    scipy.io.savemat(OUTPUT / "motor.mat", {"motor": {"A": A, "B": B, "C": C, **names}})

    rng, time = np.random.default_rng(0), DT * np.arange(500)
    voltage = np.where(time % 0.4 < 0.2, 6.0, -3.0)
    run = ct.forced_response(ct.ss(A, B, C, 0).sample(DT), time, voltage, [0, -60, 0])
    angle, current = np.array(run.outputs) + [[0.01], [0.05]] * rng.standard_normal((2, 500))
    angle[250:290] = np.nan  # The encoder drops out.
    stamps = pd.to_timedelta(time + rng.uniform(0, 0.1 * DT, 500), unit="s").round("us")
    log = {
        "timestamp": pd.Timestamp("2025-03-14 09:30") + stamps,
        "mode": "run",
        "U_V": voltage,
        "I_A": current.round(3),
        "encoder": angle.round(4),
    }
    pd.DataFrame(log).to_csv(OUTPUT / "motor.csv", index=False)
    return np.array(run.states[1])


def main() -> None:
    OUTPUT.mkdir(exist_ok=True)
    true_speed = make_files()

    plant = ot.load_plant(OUTPUT / "motor.mat").sample(DT)
    Q, R = np.diag([1e-8, 0.1, 1e-4]), np.diag([0.01, 0.05]) ** 2
    observer = ot.kalman_observer(plant, Q, R, form="current")
    print(observer)

    log = ot.read_log(OUTPUT / "motor.csv")
    estimates = observer.estimate(log, columns={"voltage": "U_V", "ammeter": "I_A"})
    print(log.join(estimates).iloc[248:253].to_string())
    error = (estimates["speed_hat"] - true_speed).iloc[50:]
    print(f"RMS error of the speed after 0.1 s: {np.sqrt(np.mean(error**2)):.3f} rad/s")

    files = ot.export_c(observer, OUTPUT / "motor_observer", precision="float")
    print("wrote", *files, ot.export_mat(observer, OUTPUT / "motor_observer.mat"))

    time = (log.index - log.index[0]).total_seconds()
    figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    ax.plot(time, log["encoder"].diff() / DT, color="0.8", label="differenced encoder")
    ax.plot(time, true_speed, "k", label="true")
    ax.plot(time, estimates["speed_hat"], "C1--", label="estimate")
    ax.set(xlabel="time (s)", ylabel="speed (rad/s)")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig(OUTPUT / "log_to_c.png", dpi=120)


if __name__ == "__main__":
    main()
