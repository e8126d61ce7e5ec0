"""Witczak's two systems: the largest Lipschitz constant and the gain of each of his procedures.

The systems and the printed values are from section 5 of M. Witczak, "Projektowanie obserwatorów
stanu dla dyskretnych w czasie systemów nieliniowych".
"""

import control as ct
import numpy as np
import pandas as pd

import obstoolbox as ot

SYSTEMS = {
    "system (65)": ([[0.2, 0.01], [0.1, 0.2]], [[1, 0]], [0.6765, 0.7998, 0.7916]),
    "system (66)": (
        [[0.137, 0.199, 0.284], [0.0118, 0.299, 0.47], [0.894, 0.661, 0.065]],
        [[1, 0, 0], [0, 1, 0]],
        [0.5563, 0.6429, 0.5422],
    ),
}
GAINS = {
    "system (65)": [[[0.2], [0.1004]], [[0.2001], [0.1015]], [[0.2], [0.1003]]],
    "system (66)": [
        [[0.1431, 0.2099], [0.0226, 0.3166], [0.8954, 0.6639]],
        [[0.1479, 0.2179], [0.0305, 0.3296], [0.8965, 0.6657]],
        [[0.143, 0.2099], [0.0225, 0.3165], [0.8951, 0.6634]],
    ],
}
METHODS = ["witczak1", "witczak2", "witczak3", "optimal"]

columns, designs = {}, {}
for name, (A, C, printed) in SYSTEMS.items():
    linear = ct.ss(A, np.ones((len(A), 1)), C, 0, dt=1)
    # No gamma is stated, so each method finds the largest that it can.
    plant = ot.lipschitz_system(linear, lambda x, u: 0.5 * np.sin(x))
    designs |= {(name, method): ot.lipschitz_observer(plant, method=method) for method in METHODS}
    columns[name, "paper"] = [*printed, np.nan]
    columns[name, "here"] = [designs[name, method].gamma for method in METHODS]

print(pd.DataFrame(columns, index=METHODS).to_string(float_format="{:.5f}".format, na_rep="-"))

# Many gains come near the largest gamma, so ours and the paper's agree only roughly.
for name, gains in GAINS.items():
    for method, gain in zip(METHODS[:3], gains, strict=True):
        observer = designs[name, method]
        print(f"\n{name}, {method}\n  gain, paper  {gain}")
        print(f"  gain, here   {observer.gain.round(4).tolist()}")
        print(f"  P has the eigenvalues {np.linalg.eigvalsh(observer.lyapunov)}")

# A proof from the model itself also knows that each sine acts on its own state.
A, C = map(np.array, SYSTEMS["system (66)"][:2])
proven, refused = 0.75, 1.0
while refused - proven > 0.001:
    amplitude = (proven + refused) / 2
    plant = ct.nlsys(
        lambda t, x, u, params: A @ x + params["amplitude"] * np.sin(x),
        lambda t, x, u, params: C @ x,
        params={"amplitude": amplitude},
        states=3,
        inputs=0,
        outputs=2,
        dt=1,
    )
    try:
        ot.nonlinear_observer(plant, (-np.inf, np.inf), decay=0)
        proven = amplitude
    except ot.ObserverError:
        refused = amplitude
print(f"\nOn system (66), nonlinear_observer proves sines of amplitude {proven:.4f}.")
