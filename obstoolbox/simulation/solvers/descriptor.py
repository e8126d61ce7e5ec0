"""The simulator of descriptor systems, at any index and in both time domains.

The Weierstrass form splits the system. The slow part runs in the linear kernel, and the fast part
is a sum of derivatives of the input, or of its future samples.
"""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.pencil.forms import explicit_form
from obstoolbox.linalg.pencil.scaling import pencil_scales
from obstoolbox.linalg.pencil.substitution import cut_form
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError
from obstoolbox.linalg.tolerances import FORWARD_LIMIT, RESIDUAL_LIMIT, Array
from obstoolbox.signals.limits import check_finite
from obstoolbox.signals.records import as_inputs
from obstoolbox.simulation.network.waveforms import with_derivatives
from obstoolbox.simulation.response import time_response, times_for
from obstoolbox.simulation.solvers.linear import LinearKernel
from obstoolbox.systems.arguments import as_vector
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.algebra import Matrices
from obstoolbox.systems.descriptor.system import dss
from obstoolbox.systems.rational import TRANSFER_FUNCTIONS
from obstoolbox.systems.statespace import period_of


class DescriptorKernel:
    """``E x' = A x + B u``, ``y = C x + D u``, ready to run; `period` is 0 in continuous time.

    The mask `free` marks states that have no initial value of their own, those of perfect
    observers. They start where they cause no impulse, which in a loop would kick the plant.
    """

    def __init__(self, system: Matrices, period: float, free: Array | None = None) -> None:
        E, A, B, C, D = system
        self.period = period
        self._given = np.ones(len(A), bool) if free is None else ~np.asarray(free, bool)
        self._pencil = E, A, B, C
        self.form = cut_form(E, A, B, C, D, ~self._given)

    def respond(
        self, time: Array, U: Array, x0: Array, derivatives: Sequence[Array]
    ) -> tuple[Array, bool]:
        """The outputs over a record, and whether x0 was inconsistent; see `with_derivatives`."""
        form = self.form
        count = max(len(form.D), len(form.F))
        if self.period:
            inputs = [
                U[:, np.minimum(np.arange(len(time)) + k, len(time) - 1)] for k in range(count)
            ]
        else:
            inputs = with_derivatives(time, U, derivatives, count)
        first = [signal[:, 0] for signal in inputs]
        xi = self.start(x0, first)
        outputs = LinearKernel(form.A, form.B, form.C, form.D[0], self.period, xi).advance(time, U)
        for term, signal in zip(form.D[1:], inputs[1:], strict=False):
            outputs += term @ signal
        return outputs, self._report_projection(x0, xi, first)

    def start(self, x0: Array, inputs: Sequence[Array]) -> Array:
        """The slow state just after the start, from x0 and the first u, u', ... (0 if left out)."""
        form, wanted = self.form, x0 - self._forced(inputs)
        if self._given.all():
            return form.S @ x0
        if not form.S[:, ~self._given].any():
            return form.S @ wanted
        # Fit the slow state of the rest, which only an impulse could move; the free states then
        # follow. What the fit leaves is an inconsistency, and jumps as it would without them.
        scales, (read, spread) = pencil_scales(*self._pencil)[1], self._given_slow_state()
        units, wanted = np.linalg.norm(read * scales, axis=1), read @ wanted
        V, S = read @ form.V, form.S @ spread
        sizes = np.linalg.norm(form.V / scales[:, None], axis=0)
        xi = np.linalg.lstsq(V / units[:, None] / sizes, wanted / units)[0] / sizes
        left = wanted - V @ xi
        if np.linalg.norm(left / units) > RESIDUAL_LIMIT * np.linalg.norm(wanted / units):
            xi = xi + np.linalg.lstsq(S @ V, S @ left)[0]
        return xi

    def _given_slow_state(self) -> tuple[Array, Array]:
        """From x to the slow state that is left without the free states, and back."""
        E, A, B, C = self._pencil
        pick = np.eye(len(A))[self._given]
        D = np.zeros((len(C), B.shape[1]))
        try:
            rest = explicit_form(pick @ E @ pick.T, pick @ A @ pick.T, pick @ B, C @ pick.T, D)
        except SingularPencilError:  # the rest is well-posed only with them
            pick = pick[(pick @ E.T).any(axis=1)]
            return pick, pick.T
        return rest.S @ pick, pick.T @ rest.V

    def _forced(self, inputs: Sequence[Array]) -> Array:
        terms = zip(self.form.F, inputs, strict=False)
        return sum((term @ u for term, u in terms), np.zeros(len(self._given)))

    def _report_projection(self, x0: Array, xi: Array, inputs: Sequence[Array]) -> bool:
        units, given = pencil_scales(*self._pencil)[1], self._given
        state = self.form.V @ xi + self._forced(inputs)
        jump = np.abs(state - x0) / units * given
        size = (np.maximum(np.abs(x0), np.abs(state)) / units)[given].max(initial=0)
        if not jump.max(initial=0) > FORWARD_LIMIT * size:
            return False
        if x0[given].any():  # a start from rest is the default, and not the caller's mistake
            k = int(np.argmax(jump))
            warn(
                "x0 is not consistent with the algebraic equations and the input, so it was "
                f"projected: state {k} starts at {state[k]:.6g}, not at {x0[k]:.6g}",
                stacklevel=4,
            )
        return True


def descriptor_response(
    system: Any, T: Any, U: Any = 0, *, x0: Any = 0, derivatives: Any = None
) -> ct.TimeResponseData:
    """Simulate ``E x' = A x + B u``, ``y = C x + D u``, at any index.

    The slow state is exact for an input that is linear between samples. An inconsistent `x0` is
    projected on the consistent states, keeping its slow part; impulses at the start are left out.
    In discrete time, future inputs past the end of the record are taken equal to the last.

    Parameters
    ----------
    system : system
        A descriptor system, or any linear one.
    T : array_like
        Increasing times; in discrete time, one sample period apart.
    U : array_like or callable, optional
        The inputs, signal by time; one value for each input or for all; or a function of time.
    x0 : array_like, optional
        The initial state. A warning says when one other than 0 had to be projected.
    derivatives : sequence, optional
        ``[U', U'', ...]``, each given as U is. Those needed beyond it come from a spline.

    Returns
    -------
    control.TimeResponseData
        With the states x, and with ``projected`` telling whether `x0` was inconsistent.

    Examples
    --------
    >>> import control as ct, numpy as np, obstoolbox as ot
    >>> T = np.linspace(0, 1, 11)
    >>> differentiator = ot.dss(ct.tf([1, 0], [1]))
    >>> np.allclose(ot.descriptor_response(differentiator, T, T**2).outputs, 2 * T)
    True
    """
    if not isinstance(system, TRANSFER_FUNCTIONS):
        system = as_plant(system, "descriptor_response", name="system")
    system = dss(system)
    (p, m), n, period = system.shape, system.nstates, period_of(system)
    time = times_for(system, T)
    U, *given = as_inputs(U, derivatives, system.input_labels, time, period)
    C, D = np.vstack([system.C, np.eye(n)]), np.vstack([system.D, np.zeros((n, m))])
    kernel = DescriptorKernel(system._matrices()._replace(C=C, D=D), period)
    signals, projected = kernel.respond(time, U, as_vector(x0, "x0", n, "one a state"), given)
    check_finite(time, signals)
    return time_response(system, time, signals[:p], signals[p:], U, projected)
