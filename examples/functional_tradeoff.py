"""How few states does a control law need, and what does each further one buy?

Six masses hang in a row on springs. One force acts on the first, and three positions are measured.
"""

from pathlib import Path

import control as ct
import numpy as np

import obstoolbox as ot

masses = 6
springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
A = np.block([[0 * springs, np.eye(masses)], [-springs, -0.05 * springs]])
states = np.eye(2 * masses)
plant = ct.ss(A, states[:, [masses]], states[[0, 2, 5]], 0).sample(0.5)
K, _, _ = ct.dlqr(plant, states, 1)

tradeoff = ot.functional_tradeoff(plant, K)
print(tradeoff[min(tradeoff.designs)], end="\n\n")
print(tradeoff)

Path("output").mkdir(exist_ok=True)
tradeoff.plot().savefig("output/functional_tradeoff.png", dpi=80)
