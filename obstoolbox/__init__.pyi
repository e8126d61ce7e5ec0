# The public names. `__init__.py` reads this file, and imports each on its first use.

from .design.disturbance import with_disturbance
from .design.fractional import fractional_observer
from .design.functional.observer import functional_observer
from .design.kalman import kalman_observer
from .design.lipschitz import lipschitz_observer
from .design.lmi import lmi_observer
from .design.luenberger import luenberger_observer
from .design.perfect import perfect_observer
from .design.reduced import reduced_observer
from .design.unknown_input import unknown_input_estimator, unknown_input_observer
from .design.witczak import witczak_tests
from .errors import AccuracyError, NoObserverError, ObserverError
from .observers.base import ObserverDesign
from .observers.certificate import Certificate, Check
from .observers.estimation import Stream
from .observers.fractional import FractionalObserver
from .observers.functional import FunctionalObserver, InputEstimator
from .observers.linear import LinearObserver
from .observers.lipschitz import LipschitzObserver
from .observers.lmi import LMIObserver
from .observers.perfect import PerfectObserver
from .observers.simulation import Simulation, simulate
from .observers.verify import custom_observer, verify
from .report.compare import compare
from .report.export.c import export_c
from .report.export.matlab import export_mat
from .report.plots import plot_errors
from .report.poles import plot_poles
from .report.tradeoff import Tradeoff, functional_tradeoff
from .simulation.descriptor import descriptor_response
from .simulation.divergence import DivergenceError
from .simulation.fractional_response import fractional_response
from .systems.descriptor import DescriptorSystem, WeierstrassForm, dss, is_regular
from .systems.descriptor_observability import DescriptorObservability
from .systems.files.load import load_plant
from .systems.fractional import FractionalSystem, fractional_system
from .systems.lipschitz import LipschitzSystem, lipschitz_system
from .systems.lipschitz_estimate import LipschitzEstimate, estimate_lipschitz
from .systems.observability import Observability, observability
from .systems.regions import PoleRegion

__version__: str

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
