"""The largest Lipschitz constant that each method can tolerate, on Witczak's two systems.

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
METHODS = ["witczak1", "witczak2", "witczak3", "optimal"]

columns = {}
for name, (A, C, printed) in SYSTEMS.items():
    linear = ct.ss(A, np.ones((len(A), 1)), C, 0, dt=1)
    # No gamma is stated, so each method finds the largest that it can.
    plant = ot.lipschitz_system(linear, lambda x, u: 0.5 * np.sin(x))
    columns[name, "paper"] = [*printed, np.nan]
    columns[name, "here"] = [ot.lipschitz_observer(plant, method=m).gamma for m in METHODS]

print(pd.DataFrame(columns, index=METHODS).to_string(float_format="{:.5f}".format, na_rep="-"))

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
