"""Verified observer design for python-control."""

from obstoolbox.design.disturbance import with_disturbance
from obstoolbox.design.fractional import fractional_observer
from obstoolbox.design.functional.observer import functional_observer
from obstoolbox.design.kalman import kalman_observer
from obstoolbox.design.lipschitz import lipschitz_observer
from obstoolbox.design.lmi import lmi_observer
from obstoolbox.design.luenberger import luenberger_observer
from obstoolbox.design.perfect import perfect_observer
from obstoolbox.design.reduced import reduced_observer
from obstoolbox.design.unknown_input import unknown_input_estimator, unknown_input_observer
from obstoolbox.design.witczak import witczak_tests
from obstoolbox.errors import AccuracyError, NoObserverError, ObserverError
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.observers.estimation import Stream
from obstoolbox.observers.fractional import FractionalObserver
from obstoolbox.observers.functional import FunctionalObserver, InputEstimator
from obstoolbox.observers.linear import LinearObserver
from obstoolbox.observers.lipschitz import LipschitzObserver
from obstoolbox.observers.lmi import LMIObserver
from obstoolbox.observers.perfect import PerfectObserver
from obstoolbox.observers.simulation import Simulation, simulate
from obstoolbox.observers.verify import custom_observer, verify
from obstoolbox.report.compare import compare
from obstoolbox.report.export.c import export_c
from obstoolbox.report.export.matlab import export_mat
from obstoolbox.report.plots import plot_errors
from obstoolbox.report.poles import plot_poles
from obstoolbox.report.tradeoff import Tradeoff, functional_tradeoff
from obstoolbox.simulation.descriptor import descriptor_response
from obstoolbox.simulation.divergence import DivergenceError
from obstoolbox.simulation.fractional_response import fractional_response
from obstoolbox.systems.descriptor import DescriptorSystem, WeierstrassForm, dss, is_regular
from obstoolbox.systems.descriptor_observability import DescriptorObservability
from obstoolbox.systems.files.load import load_plant
from obstoolbox.systems.fractional import FractionalSystem, fractional_system
from obstoolbox.systems.lipschitz import LipschitzSystem, lipschitz_system
from obstoolbox.systems.lipschitz_estimate import LipschitzEstimate, estimate_lipschitz
from obstoolbox.systems.observability import Observability, observability
from obstoolbox.systems.regions import PoleRegion

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "Certificate",
    "Check",
    "DescriptorObservability",
    "DescriptorSystem",
    "DivergenceError",
    "FractionalObserver",
    "FractionalSystem",
    "FunctionalObserver",
    "InputEstimator",
    "LMIObserver",
    "LinearObserver",
    "LipschitzEstimate",
    "LipschitzObserver",
    "LipschitzSystem",
    "NoObserverError",
    "Observability",
    "ObserverDesign",
    "ObserverError",
    "PerfectObserver",
    "PoleRegion",
    "Simulation",
    "Stream",
    "Tradeoff",
    "WeierstrassForm",
    "compare",
    "custom_observer",
    "descriptor_response",
    "dss",
    "estimate_lipschitz",
    "export_c",
    "export_mat",
    "fractional_observer",
    "fractional_response",
    "fractional_system",
    "functional_observer",
    "functional_tradeoff",
    "is_regular",
    "kalman_observer",
    "lipschitz_observer",
    "lipschitz_system",
    "lmi_observer",
    "load_plant",
    "luenberger_observer",
    "observability",
    "perfect_observer",
    "plot_errors",
    "plot_poles",
    "reduced_observer",
    "simulate",
    "unknown_input_estimator",
    "unknown_input_observer",
    "verify",
    "witczak_tests",
    "with_disturbance",
]
