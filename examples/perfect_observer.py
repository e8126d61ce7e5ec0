"""The two examples of Sławiński and Kaczorek: the exact state of a stable and an unstable plant.

The observer is not told the initial state. A Luenberger observer is run beside it for comparison.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import obstoolbox as ot

T = np.linspace(0, 10, 1001)
scenario = {"U": np.sin(T), "x0": [1, -1, 2]}
figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharex=True, layout="constrained")

examples = {"Example 1 (stable)": -10, "Example 2 (unstable)": 0.01}
for (title, last), (top, bottom) in zip(examples.items(), axes.T, strict=True):
    A = [[0, 1, 0], [0, 0, 1], [-1, -1, last]]
    names = {"inputs": "u", "outputs": "y", "states": ["x1", "x2", "x3"]}
    plant = ct.ss(A, [[1], [2], [1]], [[1, 0, 0]], 0, **names)
    observer = ot.perfect_observer(plant)
    run = ot.simulate(observer, T, **scenario)
    ordinary = ot.simulate(ot.luenberger_observer(plant, [-2, -3, -4]), T, **scenario)

    print(f"{title}: order {observer.order}", *observer.equations(), sep="\n    ")
    print(f"    largest error {np.abs(run.error).max():.1e}")

    top.plot(T, run.x.T, label=plant.state_labels)
    top.plot(T, run.estimate.T, "k:", label=["estimates", None, None])
    top.set(title=title, ylabel="state")
    for label, result in {"Luenberger": ordinary, "perfect": run}.items():
        bottom.semilogy(T, np.abs(result.error).max(axis=0).clip(1e-17), label=label)
    bottom.set(xlabel="time (s)", ylabel="largest error (at least 1e-17)")
    top.legend()
    bottom.legend()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/perfect_observer.png", dpi=80)
