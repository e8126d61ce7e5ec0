"""The published LMI for singular fractional plants, why it is not enough, and a closed loop.

The paper is "Synteza obserwatora pełnego rzędu singularnych układów dyskretnych niecałkowitego
rzędu", Pomiary Automatyka Robotyka 4/2016. The matrices of its example were not available, so its
gain is not reproduced: the plant here, unstable and of order 0.6, is our own.
"""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import blocks
import obstoolbox as ot

plant = ot.fractional_system(
    [[0.1, 0.5, 0], [-0.1, -0.2, 0.4], [1, 0, -2]],
    [0, 1, 0],
    [1, 0, 0],
    alpha=0.6,
    E=np.diag([1, 1, 0]),  # the third equation is algebraic
)
observer = ot.fractional_observer(plant)
print(f"The plant has index {plant.index} and is {'stable' if plant.is_stable else 'unstable'}.")
print(observer, end="\n\n")

# The paper's design: a diagonal P with F' P F < P, for F = A + alpha I - L C.
# With one sensor there is none, although an observer exists. So it gets a second sensor.
two_sensors = ot.fractional_system(plant.A, plant.B, np.eye(3)[[0, 2]], alpha=0.6, E=plant.E)
published = ot.fractional_observer(two_sensors, method="schur")
F, P = published.A + np.diag(plant.alpha), published.lyapunov
slack = np.linalg.eigvalsh(P - F.T @ P @ F)
print(
    f"The published LMI gives L = {published.gain.round(4).tolist()}\nand P = diag({np.diag(P)})."
)
print(f"P - F' P F has the eigenvalues {slack}.", end="\n\n")

# A + alpha I - L C = 0.8 is Schur, yet the memory of the difference drives the error away.
trap = ot.fractional_system(0.3, 0, 1, alpha=0.5)
error = ot.fractional_response(trap, range(101), x0=1).outputs
print(f"With a Schur matrix of 0.8 the error goes from 1 to {error[-1]:.0f} in 100 samples:")
print(ot.verify([[0]], trap), end="\n\n")

# With one order, feedback places the eigenvalues of the slow part as for an ordinary plant.
slow, _, _, Z = plant.weierstrass()
K = ct.place(slow.A, slow.B, [-0.5, -0.7]) @ np.linalg.inv(Z)[: slow.nstates]
T = np.arange(100_001)
run = blocks.closed_loop(plant, observer, K, x0=[2, -1, 1]).simulate(T)
sizes = {key: np.linalg.norm(run[key], axis=0) for key in ("x", "error")}
slope = np.log10(sizes["error"][100_000] / sizes["error"][10_000])
print(f"In closed loop the error falls as k^{slope:.2f}, to {sizes['error'][-1]:.1e}.")

figure, (before, after, decay) = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for name, system, ax in (("Plant", plant, before), ("Observer", observer, after)):
    system.plot_stability(ax)
    ax.set_title(f"{name}: {ax.get_title().lower()}")
decay.loglog(T[1:], sizes["x"][1:], label="state")
decay.loglog(T[1:], sizes["error"][1:], label="estimation error")
decay.loglog(T[100:], 0.2 * T[100:] ** -1.6, "k:", label="slope -1.6")
decay.set(title="Closed loop", xlabel="Sample", ylabel="Norm")
decay.legend(fontsize="small")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/fractional_observer.png", dpi=80)
