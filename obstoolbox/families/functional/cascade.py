"""Observer dynamics as a chain of first- and second-order sections in output-normal form.

Every stable observable pair (F, L) is similar to one with F block upper triangular and
``F + F' + L' L = 0``. Then L, and one number for each second-order section, determine F. Any
values give a stable F, repeated poles are nothing special, and the states stay orthonormal as
seen from the output, where those of a diagonal or companion form grow dependent with the order.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrsyl

from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import EPS, Array

_SAME_POLE = 1e-12  # a section whose pole is this near the one wanted is in place already


@dataclass(frozen=True)
class Cascade:
    """A pair (F, L) in continuous time.

    `skews` has the skew part of each second-order section. Where there are `poles`, one a state,
    they are pinned: a step turns the columns of L and leaves the poles where they are.
    """

    L: Array
    sizes: tuple[int, ...]
    skews: Array
    poles: Array | None = None

    @classmethod
    def pinned(cls, poles: Array, directions: Array) -> "Cascade":
        """The cascade of `poles`, conjugates side by side, with L along `directions`."""
        sizes = _section_sizes(poles)
        L, skews = directions.astype(float), []
        for block in _blocks(sizes):
            own, columns = poles[block], L[:, block]
            columns *= np.sqrt(-2 * own.real.sum()) / np.linalg.norm(columns)
            if len(own) == 2:
                squared = abs(own[0]) ** 2 - np.linalg.det(columns.T @ columns) / 4
                skews.append(np.sqrt(max(squared, own[0].imag ** 2)))
        return cls(L, sizes, np.array(skews), poles)

    @classmethod
    def similar_to(cls, F: Array, L: Array, poles: Array | None = None) -> tuple["Cascade", Array]:
        """The cascade ``(S F S^-1, L S^-1)`` of a stable pair, and S. It pins `poles` if given.

        S is the triangular factor of the observability Gramian, found a section at a time
        (Hammarling's method), which stays accurate when the Gramian is nearly singular.
        """
        F, scale = scaled_matrix(F)
        F, U, sizes = _triangular(F, poles)
        left, normal, S, skews = (L * scale) @ U, np.zeros(L.shape), np.zeros(F.shape), []
        for block in _blocks(sizes):
            normal[:, block], section = _normal_section(F[block, block], left[:, block])
            rest = slice(block.start, None)
            drive = -normal[:, block].T @ left[:, rest]
            rows, shrink, _ = dtrsyl(section, F[rest, rest], drive, trana="T")
            S[block, rest] = rows / shrink
            left = left - normal[:, block] @ S[block]
            if len(section) == 2:
                skews.append((section[0, 1] - section[1, 0]) / 2)
        result = cls(normal, sizes, np.array(skews)) if poles is None else cls.pinned(poles, normal)
        return result, S @ U.T / scale

    @property
    def order(self) -> int:
        return self.L.shape[1]

    @cached_property
    def blocks(self) -> list[slice]:
        return _blocks(self.sizes)

    @cached_property
    def F(self) -> Array:
        return self._dynamics(self.L.T @ self.L, self.skews)

    def with_free_poles(self) -> "Cascade":
        """The same pair with free poles. Real neighbours share a section, and may go complex."""
        sizes: list[int] = []
        for size in self.sizes:
            if size == 1 and sizes[-1:] == [1]:
                sizes[-1] = 2
            else:
                sizes.append(size)
        first = _pair_starts(tuple(sizes))
        skews = (self.F[first, first + 1] - self.F[first + 1, first]) / 2
        return Cascade(self.L, tuple(sizes), skews)

    @cached_property
    def tangents(self) -> tuple[Array, Array]:
        """The changes of L and of the spins along each free direction, of relative size 1."""
        q = len(self.L)
        of_L, of_skews, pair = [], [], 0
        for block, size in zip(self.blocks, self.sizes, strict=True):
            columns = self.L[:, block]
            length = np.linalg.norm(columns)
            turns = np.eye(q * size) if self.poles is None else _complement(columns.ravel())
            dL = np.zeros((len(turns) + (size == 2 and self.poles is None), *self.L.shape))
            dL[: len(turns), :, block] = length * turns.reshape(-1, q, size)
            dskews = np.zeros((len(dL), len(self.skews)))
            if size == 2 and self.poles is None:
                dskews[-1, pair] = length**2 + abs(self.skews[pair]) / 4
            elif size == 2:  # the determinant of the section must stay as it is
                gram = columns.T @ columns
                slope = columns @ (np.trace(gram) * np.eye(2) - gram) / (4 * self.skews[pair])
                dskews[:, pair] = -np.tensordot(dL[:, :, block], slope)
            pair += size == 2
            of_L.append(dL)
            of_skews.append(dskews)
        return np.concatenate(of_L), np.concatenate(of_skews)

    def tangents_of_F(self) -> Array:
        dL, dskews = self.tangents
        half = self.L.T @ dL
        return self._dynamics(half + half.transpose(0, 2, 1), dskews)

    def moved(self, step: Array) -> "Cascade":
        """The cascade after a step along the `tangents`."""
        dL, dskews = self.tangents
        L = self.L + np.tensordot(step, dL, 1)
        if self.poles is not None:
            return Cascade.pinned(self.poles, L)
        return replace(self, L=L, skews=self.skews + step @ dskews)

    def _dynamics(self, gram: Array, skews: Array) -> Array:
        section = np.repeat(np.arange(len(self.sizes)), self.sizes)
        F = -gram * (1 + np.sign(section - section[:, None])) / 2
        first = _pair_starts(self.sizes)
        F[..., first, first + 1] += skews
        F[..., first + 1, first] -= skews
        return F


class SylvesterSolver:
    """Solves ``T A + F' T = right`` by block substitution, for stable A and F.

    Pinned cascades may share `known`, which keeps the resolvents of A at their poles.
    """

    def __init__(self, A: Array, cascade: Cascade, known: dict[complex, tuple[Array, ...]]) -> None:
        self._cascade = cascade
        self._resolvents = []
        for block in cascade.blocks:
            if cascade.poles is None:
                found = _resolvents(A, np.linalg.eigvals(cascade.F[block, block]))
            elif (pole := cascade.poles[block.start]) in known:
                found = known[pole]
            else:
                found = known[pole] = _resolvents(A, cascade.poles[block])
            self._resolvents.append(found)

    def __call__(self, right: Array, transposed: bool = False) -> Array:
        """`right` is indexed by the observer's state, the right side, and the state of A.

        If `transposed`, the equation has F in place of F'.
        """
        F, T = self._cascade.F if transposed else self._cascade.F.T, np.empty(right.shape)
        flat = T.reshape(len(T), -1)
        sections = list(zip(self._cascade.blocks, self._resolvents, strict=True))
        for block, (mean, *product) in sections[::-1] if transposed else sections:
            done = slice(block.stop, None) if transposed else slice(block.start)
            rows = right[block] - (F[block, done] @ flat[done]).reshape(T[block].shape)
            T[block] = rows @ mean
            if product:
                (a, b), (c, d) = F[block, block]
                traceless = np.array([[(a - d) / 2, b], [c, (d - a) / 2]])
                flat[block] -= traceless @ (rows @ product[0]).reshape(flat[block].shape)
        return T


def _resolvents(A: Array, poles: Array) -> tuple[Array, ...]:
    """The mean of ``(A + pole)^-1`` over the poles of a section, and for two also the product."""
    eye = np.eye(len(A))
    if poles[0].imag:
        inverse = np.linalg.inv(A + poles[0] * eye)
        return inverse.real.copy(), -inverse.imag / poles[0].imag
    inverses = [np.linalg.inv(A + pole * eye) for pole in poles.real]
    if len(poles) == 1:
        return (inverses[0],)
    return (inverses[0] + inverses[1]) / 2, inverses[0] @ inverses[1]


def _triangular(F: Array, poles: Array | None) -> tuple[Array, Array, tuple[int, ...]]:
    """``U' F U`` block triangular, U, and the blocks' sizes; with `poles` in their order."""
    if poles is None:
        F, U = scipy.linalg.schur(F)
        in_pair = np.append(np.diag(F, -1) != 0, False)
        in_pair[1:] |= in_pair[:-1].copy()
        return F, U, _section_sizes(1j * in_pair)
    F, U, sizes = F.copy(), np.eye(len(F)), _section_sizes(poles)
    for block, size in zip(_blocks(sizes), sizes, strict=True):
        rest, pole = slice(block.start, None), poles[block.start]
        own = np.linalg.eigvals(F[block, block])
        if not F[block.stop :, block].any() and np.abs(own - pole).min() < _SAME_POLE * abs(pole):
            continue
        shifted = F[rest, rest] - (pole if size == 2 else pole.real) * np.eye(len(F) - block.start)
        vector = np.linalg.svd(shifted)[2][-1]
        turn = np.linalg.qr(np.stack([vector.real, vector.imag][:size], 1), mode="complete")[0]
        F[rest] = turn.T @ F[rest]
        F[:, rest], U[:, rest] = F[:, rest] @ turn, U[:, rest] @ turn
        F[block.stop :, block] = 0
    return F, U, sizes


def _normal_section(F: Array, L: Array) -> tuple[Array, Array]:
    """One section in output-normal form, with a skew part of 0 or more."""
    if not L.any():  # the output does not see it, so any direction will do
        L = np.ones(L.shape)
    L = L / np.abs(L).max()
    eye = np.eye(len(F))
    gramian = np.linalg.solve(np.kron(F.T, eye) + np.kron(eye, F.T), -(L.T @ L).ravel())
    values, vectors = np.linalg.eigh(gramian.reshape(F.shape))
    if not values[-1] > 0:
        raise np.linalg.LinAlgError("the section is not stable")
    roots = np.sqrt(np.maximum(values, EPS * values[-1]))
    F, L = roots[:, None] * (vectors.T @ F @ vectors) / roots, L @ vectors / roots
    if len(F) == 2 and F[0, 1] < F[1, 0]:
        return L[:, ::-1], F[::-1, ::-1]
    return L, F


def _section_sizes(poles: Array) -> tuple[int, ...]:
    sizes, done = [], 0
    while done < len(poles):
        sizes.append(2 if poles[done].imag else 1)
        done += sizes[-1]
    return tuple(sizes)


def _blocks(sizes: tuple[int, ...]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]


def _pair_starts(sizes: tuple[int, ...]) -> Array:
    return (np.cumsum(sizes, dtype=int) - 2)[np.array(sizes) == 2]


def _complement(vector: Array) -> Array:
    """Orthonormal rows orthogonal to `vector`, from the reflector that takes it to an axis."""
    mirror = vector / np.linalg.norm(vector)
    mirror[0] += np.copysign(1, mirror[0])
    return (np.eye(len(mirror)) - np.outer(mirror, mirror) / abs(mirror[0]))[1:]
