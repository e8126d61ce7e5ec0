"""Witczak's three convergence conditions for discrete time, as limits on gamma.

M. Witczak, "Projektowanie obserwatorów stanu dla dyskretnych w czasie systemów nieliniowych".
Each bounds the cross term in the change of ``e' P e`` along ``e+ = (A - L C) e + G d`` in its own
way. The paper has G = H = I; they enter here wherever its proofs bound d.
"""

import math

import numpy as np

from obstoolbox.linalg.lmi import positive_definite
from obstoolbox.linalg.tolerances import Array

CONDITIONS = ("witczak1", "witczak2", "witczak3")


def condition_limit(condition: str, F: Array, G: Array, H: Array, P: Array) -> float:
    """The bound on gamma of one theorem, for the error matrix F and this P; 0 if it gives none."""
    Q, cross = P - F.T @ P @ F, G.T @ P @ F
    beta = two_norm(G.T @ P @ G)
    slack = {"witczak1": Q - P / 2, "witczak2": Q - cross.T @ cross, "witczak3": Q}[condition]
    if not (positive_definite(P) and positive_definite(slack)):
        return 0.0
    root = np.linalg.cholesky((slack + slack.T) / 2)
    if condition == "witczak3":
        s = two_norm(np.linalg.solve(root, cross.T))
        factor = math.sqrt(s * s + beta) + s
    else:
        factor = math.sqrt(beta + (condition == "witczak2"))
    return _inverse(factor * two_norm(np.linalg.solve(root, H.T)))


def lmi_limit(condition: str, F: Array, G: Array, H: Array, P: Array) -> float:
    """The largest gamma at which the design LMI holds, for the error matrix F and this P."""
    if condition != "witczak3":
        return condition_limit(condition, F, G, H, P)
    Q = P - F.T @ P @ F
    if not (positive_definite(P) and positive_definite(Q)):
        return 0.0
    # The root of beta gamma^2 + 2 delta gamma = slack, with gamma in units of 1 / |H|.
    slack = two_norm(np.linalg.inv(np.linalg.cholesky((Q + Q.T) / 2))) ** -2
    beta, delta = two_norm(G.T @ P @ G), two_norm(G.T @ P @ F)
    return slack * _inverse(two_norm(H) * (math.sqrt(delta**2 + beta * slack) + delta))


def two_norm(M: Array) -> float:
    return float(np.linalg.norm(M, 2)) if M.size else 0.0


def _inverse(value: float) -> float:
    return 1 / value if value else math.inf
