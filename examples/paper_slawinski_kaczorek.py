"""The two examples of Sławiński and Kaczorek: the exact state of a stable and an unstable plant.

M. Sławiński and T. Kaczorek, "Perfect observers for continuous time linear systems". Both examples
have the observer ``E w' = F w + G u + H y``, ``xhat = J w + M y``, which is printed beside ours.
It is not told the initial state. A Luenberger observer is run beside it for comparison.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import obstoolbox as ot

PAPER = {
    "E": [[1, 0, 0], [0, 1, 0], [0, 0, 0]],
    "F": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "G": [1, 2, 0],
    "H": [0, 0, -1],
    "J": [[0, 0, 0], [0, 1, 0], [0, 0, 1]],
    "M": [1, 0, 0],
}
found, polynomial = {}, {}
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

    form = ot.observable_canonical_form(plant, "observability")
    print(
        f"{title}\n  Step 1 gives T = I, as in the paper: {np.allclose(form.transform, np.eye(3))}"
    )
    (H, G), M = observer.B.T, observer.D[:, 0]
    found[title] = {"E": observer.E, "F": observer.A, "G": G, "H": H, "J": observer.C, "M": M}
    print(f"     {'paper':<36}here")
    for key, value in found[title].items():
        print(f"  {key}  {PAPER[key]!s:<36}{(value.round(9) + 0).tolist()}")
    print(f"  The largest error of a run is {np.abs(run.error).max():.1e}.")

    # Procedure 4 starts from the transfer functions to x and to y.
    P = ct.ss(A, plant.B, np.eye(3), 0, inputs="u", outputs=plant.state_labels)
    polynomial[title] = ot.perfect_observer(P, "polynomial", T=plant)
    print("  From P(s) and T(s):", *polynomial[title].equations(), sep="\n    ", end="\n\n")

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
