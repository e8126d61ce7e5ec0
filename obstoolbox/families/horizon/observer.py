"""The moving horizon estimator as a design."""

from functools import partial
from typing import Any, NoReturn

from obstoolbox.families.horizon.checks import check_window
from obstoolbox.families.horizon.linearisation import Lineariser
from obstoolbox.families.horizon.network import PackedHorizon
from obstoolbox.families.horizon.optimiser import Limits
from obstoolbox.families.horizon.runner import HorizonRunner, HorizonStream
from obstoolbox.families.horizon.window import MovingHorizon
from obstoolbox.families.kalman.nonlinear.checks import LocalCertificate
from obstoolbox.families.kalman.nonlinear.filters import NonlinearFilter
from obstoolbox.families.kalman.recursion import Recursion
from obstoolbox.families.nonlinear.box import as_bounds, in_words
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import Certificate
from obstoolbox.systems.arguments import as_count

#: The longest horizon. The window is the state of a system, each entry of which has a label.
_LONGEST = 10_000


class MovingHorizonEstimator(NonlinearFilter, tag="moving horizon estimator"):
    """The estimator of `moving_horizon_estimator`. See `NonlinearFilter` and `Filter`.

    Its ``smooth`` solves the whole log as one window. Its covariances are those of the plant
    linearised along the estimates, and take no account of the bounds.

    Attributes
    ----------
    horizon, max_iterations : int
        The steps of a window, and how many times one may be linearised.
    bounds : ndarray
        Two rows: the lower and the upper bound of each state.
    """

    method = "moving horizon estimator"
    _stream_class = HorizonStream

    def __init__(
        self, *, plant: Any, horizon: int, bounds: Any, max_iterations: int, **arguments: Any
    ) -> None:
        self._horizon = as_count(horizon, "horizon", 1)
        if self._horizon > _LONGEST:
            raise ValueError(
                f"horizon must be at most {_LONGEST:,}, as the whole window is solved at every "
                f"sample; got {horizon:,}. To solve a whole log as one window, use smooth"
            )
        self._max_iterations = as_count(max_iterations, "max_iterations", 1)
        self._bounds = as_bounds(bounds, "bounds", plant.state_labels)
        self._bounds.flags.writeable = False
        super().__init__(plant=plant, **arguments)

    horizon = property(lambda self: self._horizon, doc="The steps of a window.")
    bounds = property(lambda self: self._bounds, doc="The lower and the upper bounds.")
    max_iterations = property(lambda self: self._max_iterations, doc="Those of one window.")

    def _moving(self, recursion: Recursion, compile: bool = False) -> MovingHorizon:
        linear = all(equation.affine for equation in self._equations)
        limits = Limits(self.tol, self._max_iterations, linear)
        return MovingHorizon(Lineariser(recursion, self._bounds, compile), self._horizon, limits)

    def _packed(self, recursion: Recursion) -> PackedHorizon:
        return PackedHorizon(self._moving(recursion), self._prior, self.plant)

    def _runner(self, state: Array) -> HorizonRunner:
        recursion, period = self._current(), float(self.dt or 0)
        window, made = self._packed(recursion).unpack(state), partial(self._moving, recursion)
        return HorizonRunner(made, window, period, self.plant.state_labels)

    def _certify(self, plant: Any) -> Certificate:
        checks = super()._certify(plant).checks
        return LocalCertificate((*checks, check_window(self._recursion)))

    def _arguments(self) -> dict[str, Any]:
        own = ("horizon", "bounds", "max_iterations")
        return super()._arguments() | {key: getattr(self, key) for key in own}

    def _trial(self, *arguments: Any) -> NoReturn:
        raise self._refusal(
            "has no smooth likelihood for fit_noise. Fit an extended_kalman_filter that starts "
            "near the truth, or a kalman_filter, and take its Q and R"
        )

    def _code(self, dt: Any, hold_inputs: bool) -> NoReturn:
        raise self._refusal(
            "cannot be written in C, as it calls SciPy's solver at each sample. Run it with its "
            "stream(), or export an extended_kalman_filter, which has no bounds"
        )

    def _variables(self) -> dict[str, Any]:
        variables = super()._variables()
        variables["design"] |= {"horizon": float(self._horizon), "bounds": self._bounds}
        return variables

    def _details(self) -> list[tuple[str, str]]:
        bounds = in_words(self._bounds, self.plant.state_labels) or "none"
        return [("horizon", str(self._horizon)), ("bounds", bounds), *super()._details()]
