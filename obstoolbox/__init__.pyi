# The public names. `__init__.py` reads this file, and imports each on its first use.

from .design.regions import PoleRegion
from .errors import AccuracyError, DivergenceError, NoObserverError, NotFoundError, ObserverError
from .families.custom.verify import custom_observer, verify
from .families.fractional.design import fractional_observer
from .families.fractional.observer import FractionalObserver
from .families.fractional.response import fractional_response
from .families.fractional.system import FractionalSystem, fractional_system
from .families.functional.design import functional_observer
from .families.functional.observer import FunctionalObserver
from .families.functional.tradeoff import Tradeoff, functional_tradeoff
from .families.horizon.design import moving_horizon_estimator
from .families.horizon.observer import MovingHorizonEstimator
from .families.kalman.base import Filter
from .families.kalman.fitting import fit_noise
from .families.kalman.linear import KalmanFilter, kalman_filter
from .families.kalman.nonlinear.design import extended_kalman_filter, unscented_kalman_filter
from .families.kalman.nonlinear.filters import NonlinearFilter
from .families.kalman.steady_state import kalman_observer
from .families.kalman.stream import FilterStream
from .families.lipschitz.design import lipschitz_observer
from .families.lipschitz.estimate import LipschitzEstimate, estimate_lipschitz
from .families.lipschitz.observer import LipschitzObserver
from .families.lipschitz.system import LipschitzSystem, lipschitz_system
from .families.lipschitz.witczak import witczak_tests
from .families.lmi.design import lmi_observer
from .families.lmi.observer import LMIObserver
from .families.luenberger.full_order import luenberger_observer
from .families.luenberger.reduced_order import reduced_observer
from .families.nonlinear.design import nonlinear_observer
from .families.nonlinear.lipschitz_bound import LipschitzBound, bound_lipschitz
from .families.nonlinear.observer import NonlinearObserver
from .families.perfect.design import perfect_observer
from .families.perfect.observer import PerfectObserver
from .families.unknown_input.design import unknown_input_estimator, unknown_input_observer
from .families.unknown_input.estimator import InputEstimator
from .files.c.export import export_c
from .files.mat_export import export_mat
from .files.plants.load import load_plant
from .observers.base import ObserverDesign
from .observers.certificate import Certificate, Check
from .observers.estimates import Estimates
from .observers.linear.observer import LinearObserver
from .observers.runner import RecursiveRunner
from .observers.simulation import Simulation, simulate
from .observers.stream import Stream
from .report.compare import compare
from .report.plots import plot_errors
from .report.poles import plot_poles
from .signals.logs.read import read_log
from .simulation.solvers.descriptor import descriptor_response
from .systems.canonical_form import CanonicalForm, observable_canonical_form
from .systems.descriptor.observability import DescriptorObservability
from .systems.descriptor.system import DescriptorSystem, WeierstrassForm, dss, is_regular
from .systems.disturbance import with_disturbance
from .systems.linearisation import linearize
from .systems.nonlinear.augmented import with_parameters
from .systems.observability import LocalObservability, Observability, observability

__version__: str

__all__ = [
    "AccuracyError",
    "CanonicalForm",
    "Certificate",
    "Check",
    "DescriptorObservability",
    "DescriptorSystem",
    "DivergenceError",
    "Estimates",
    "Filter",
    "FilterStream",
    "FractionalObserver",
    "FractionalSystem",
    "FunctionalObserver",
    "InputEstimator",
    "KalmanFilter",
    "LMIObserver",
    "LinearObserver",
    "LipschitzBound",
    "LipschitzEstimate",
    "LipschitzObserver",
    "LipschitzSystem",
    "LocalObservability",
    "MovingHorizonEstimator",
    "NoObserverError",
    "NonlinearFilter",
    "NonlinearObserver",
    "NotFoundError",
    "Observability",
    "ObserverDesign",
    "ObserverError",
    "PerfectObserver",
    "PoleRegion",
    "RecursiveRunner",
    "Simulation",
    "Stream",
    "Tradeoff",
    "WeierstrassForm",
    "bound_lipschitz",
    "compare",
    "custom_observer",
    "descriptor_response",
    "dss",
    "estimate_lipschitz",
    "export_c",
    "export_mat",
    "extended_kalman_filter",
    "fit_noise",
    "fractional_observer",
    "fractional_response",
    "fractional_system",
    "functional_observer",
    "functional_tradeoff",
    "is_regular",
    "kalman_filter",
    "kalman_observer",
    "linearize",
    "lipschitz_observer",
    "lipschitz_system",
    "lmi_observer",
    "load_plant",
    "luenberger_observer",
    "moving_horizon_estimator",
    "nonlinear_observer",
    "observability",
    "observable_canonical_form",
    "perfect_observer",
    "plot_errors",
    "plot_poles",
    "read_log",
    "reduced_observer",
    "simulate",
    "unknown_input_estimator",
    "unknown_input_observer",
    "unscented_kalman_filter",
    "verify",
    "witczak_tests",
    "with_disturbance",
    "with_parameters",
]
