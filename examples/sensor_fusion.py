"""Fuse a fast accelerometer with a slow, noisy position fix, from a CSV file.

The accelerometer has a bias, its time stamps jitter, and the fix drops out and has outliers. The
first part stands in for the logger; `main` is what you would write.
"""

from pathlib import Path

import control as ct
import numpy as np
import pandas as pd

import obstoolbox as ot

OUTPUT = Path("output")


def make_log() -> None:
    """Write drive.csv: 200 s at about 20 Hz, with a fix in every tenth row."""
    rng, rows = np.random.default_rng(1), np.arange(4000)
    time = 0.05 * rows + rng.uniform(0, 0.01, len(rows))
    position, acceleration = 20 * np.sin(time / 8), -20 / 64 * np.sin(time / 8)
    fix = position + rng.normal(0, 2, len(rows)) + 40 * (rows % 700 == 350)
    fix[(rows % 10 > 0) | ((time > 100) & (time < 125))] = np.nan
    columns = {
        "Time (ms)": 1000 * time,
        "Accel (m/s2)": acceleration + 0.1 + rng.normal(0, 0.5, len(rows)),
        "GPS (m)": fix,
        "Survey (m)": position,
    }
    pd.DataFrame(columns).round(3).to_csv(OUTPUT / "drive.csv", index=False)


def main() -> None:
    # The accelerometer drives the model, so its noise is the process noise. Its bias is a state.
    A, B = [[0, 1, 0], [0, 0, -1], [0, 0, 0]], [[0], [1], [0]]
    names = {"inputs": "accel", "outputs": "gps", "states": ["position", "speed", "bias"]}
    vehicle = ct.ss(A, B, [[1, 0, 0]], 0, **names)
    log = ot.read_log(OUTPUT / "drive.csv")

    guess = ot.kalman_filter(vehicle, Q=[0, 1, 0], R=1, gate=0.9999)
    fitted = ot.fit_noise(guess, log)
    filtered, smoothed = fitted.filter(log), fitted.smooth(log)
    print(fitted.fit, smoothed.diagnostics().round(2).to_string(), sep="\n\n", end="\n\n")

    positions = {"fix": log["GPS"], "filter": filtered.mean[0], "smoother": smoothed.mean[0]}
    good_fixes = log["GPS"].notna() & ~filtered.rejected
    for name, position in positions.items():
        error = (position - log["Survey"])[good_fixes]
        print(f"RMS error of the {name}, at the good fixes: {np.sqrt((error**2).mean()):.2f} m")
    print(f"bias: {smoothed.mean[2, -1]:.3f} +- {smoothed.std[2, -1]:.3f} m/s2")

    smoothed.plot().savefig(OUTPUT / "sensor_fusion.png", dpi=80)
    ot.export_c(fitted, OUTPUT / "fusion", dt=0.05)


if __name__ == "__main__":
    OUTPUT.mkdir(exist_ok=True)
    make_log()
    main()
