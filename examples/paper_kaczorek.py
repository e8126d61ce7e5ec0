"""The three examples of Kaczorek's paper on functional observers, beside the published values.

T. Kaczorek, "Obserwatory funkcjonalne minimalnego rzędu dyskretnych układów liniowych". His steps
leave F and T2 to the designer, so they are followed here with his choices. `functional_observer`
makes its own, and reaches the same order and poles.
"""

import control as ct
import numpy as np

import obstoolbox as ot

A = [[2, 1, 1, 0], [0, 2, 0, 1], [1, -1, 0, 0], [1, 2, 0, 0]]
plant = ct.ss(A, [[1, 0], [0, 1], [-1, 2], [1, 0]], np.eye(2, 4), 0, dt=1)
EXAMPLES = {
    "Example 1": {
        "K": [[1, 2, 1, -1], [3, 4, -2, 2]],
        "F": [[0.1]],
        "T2": [[1, -1]],
        "G": [[-1.9, 1.9]],
        "H": [[0.19, -3.09]],
        "L": [[1], [-2]],
        "M": [[0.9, 2.1], [3.2, 3.8]],
    },
    "Example 2": {
        "K": [[1, 2, 1, 1], [3, 4, -2, 2]],
        "F": [[0.1, 0], [0, 0.2]],
        "T2": [[1, 0], [0, 1]],
        "G": [[-0.9, 2], [1, 0.2]],
        "H": [[1.19, -0.9], [1, 2.36]],
        "L": [[1, 1], [-2, 2]],
        "M": [[0.9, 1.8], [3.2, 3.6]],
    },
    "Example 3 (deadbeat)": {
        "K": [[1, 2, 1, 1], [3, 4, -2, 2]],
        "F": [[0, 1], [0, 0]],
        "T2": [[1, 0], [0, 1]],
        "G": [[-1, 3], [1, 0]],  # as in step 5; step 6 misprints the 3 as a 2
        "H": [[1, 1], [1, 2]],
        "L": [[1, 1], [-2, 2]],
        "M": [[1, 1], [3, 6]],
    },
}

# Step 1: the form (13), A = [A1, [I; 0]] and C = [C1, 0].
form, to_form, indices = ot.observable_canonical_form(plant, "block")
A1, C1_inverse = form.A[:, :2], np.linalg.inv(form.C[:, :2])
print(f"The indices are {indices}, and the transformation is {to_form.round(9).tolist()}.")

found, designs = {}, {}
for name, paper in EXAMPLES.items():
    F, T2 = np.array(paper["F"]), np.array(paper["T2"])
    K1, K2 = np.hsplit(paper["K"] @ np.linalg.inv(to_form), 2)
    T1 = F @ T2  # step 3, as n = 2 p
    T, L = np.hstack([T1, T2]), K2 @ np.linalg.pinv(T2)  # step 4
    G, H, M = T @ form.B, (T @ A1 - F @ T1) @ C1_inverse, (K1 - L @ T1) @ C1_inverse  # step 5
    found[name] = {"G": G, "H": H, "L": L, "M": M}

    print(f"\n{name}\n     {'paper':<30}here")
    for key, value in found[name].items():
        print(f"  {key}  {paper[key]!s:<30}{value.round(9).tolist()}")
    by_hand = ct.ss(F, np.hstack([H, G]), L, np.hstack([M, np.zeros((2, 2))]), dt=1)
    print(f"  It passes the certificate: {ot.verify(by_hand, plant, K=paper['K']).passed}")
    ours = designs[name] = ot.functional_observer(plant, paper["K"], np.diag(F), method="kaczorek")
    print(f"  functional_observer: order {ours.order}, poles {ours.error_poles.real.round(9)}")
