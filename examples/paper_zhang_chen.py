"""The example of Zhang and Chen's paper on functional observers, beside the published values.

Zhang Zhongjun and Chen Liangan, "A new method of designing minimal order observers for linear
functions of the state vector". Their G, H, E and L are H, G, L and M here.
"""

import control as ct
import numpy as np

import obstoolbox as ot

A = [[0, 0, 1, 0, 6], [1, 0, 1, 0, -1], [0, 1, 0, 0, 0], [0, 0, 1, 0, 2], [0, 0, -1, 1, 0]]
B = [[-2, 0], [0, 1], [1, 0], [-1, 0], [0, 1]]
plant = ct.ss(A, B, [[0, 0, 1, 0, 0], [0, 0, -1, 0, 1]], 0)
K = [[1, -1, 1, 4, 1], [1, 1, 1, 2, 0]]
PAPER = {
    "T": [[1, 0, -1, 3, 1], [0, 1, -2, -1, 5]],
    "F": [[0, -1], [1, -2]],
    "G": [[-6, 1], [-1, 6]],
    "H": [[18, 17], [-2, 6]],
    "L": [[1, -1], [1, 1]],
    "M": [[5, 5], [-2, -6]],
}

form = ot.observable_canonical_form(plant)
print(f"The indices are {form.indices}; the paper has (3, 2).")
print(f"The plant is in the form (3.2) already: {np.allclose(form.transform, np.eye(5))}")

observer = ot.functional_observer(plant, K, [-1, -1], method="zhang_chen")
print(f"The order is {observer.order}; the paper has 2.")

# The observer is unique but for its basis. The paper's has t1 = [1, 0]' and t2 = [0, 1]'.
S = np.linalg.inv(observer.transform[:, :2])
ours = ct.similarity_transform(ct.ss(observer), S)
found = {
    "T": S @ observer.transform,
    "F": ours.A,
    "G": ours.B[:, 2:],
    "H": ours.B[:, :2],
    "L": ours.C,
    "M": ours.D[:, :2],
}
print(f"\n   {'paper':<42}here")
for key, value in found.items():
    print(f"{key}  {PAPER[key]!s:<42}{(value.round(6) + 0).tolist()}")
