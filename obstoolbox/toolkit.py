"""All that `blocks` may use of obstoolbox, besides its public names.

The rest can change without a look at `blocks`. These names are no promise to users: a block of
one's own needs only what `blocks` exports.
"""

from obstoolbox.errors import NotApplicableError, gathers_warnings, warn
from obstoolbox.files.c.diagram.text import Terminals, network_files
from obstoolbox.files.c.target import as_target
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import as_design, as_designs
from obstoolbox.observers.feedback import as_feedback, feedforward, integral_action
from obstoolbox.observers.origin import warn_of_another_origin
from obstoolbox.observers.scenario import (
    as_any_system,
    as_deviation,
    as_guess,
    as_seed,
    as_state,
    as_state_map,
    as_true_plant,
    as_true_state,
    check_memory,
    truth_labels,
)
from obstoolbox.report import html
from obstoolbox.report.designs import DesignReport
from obstoolbox.report.loops import LoopAnalysis, margin_table, pole_table
from obstoolbox.signals.labels import as_table, by_label, numbered, only_numbered, positions
from obstoolbox.signals.metrics import error_metrics, rms_and_peak, warn_of_rounding
from obstoolbox.signals.notebooks import shown_once
from obstoolbox.signals.plots import LITERAL, Row, plot_signals
from obstoolbox.signals.records import as_signal
from obstoolbox.signals.tables import RowNumbers, is_table, read_signals
from obstoolbox.signals.times import as_times
from obstoolbox.simulation.engine import Trace
from obstoolbox.simulation.engine import run as run_network
from obstoolbox.simulation.network.assembly import timebase_of
from obstoolbox.simulation.network.block_equations import BlockEquations
from obstoolbox.simulation.network.elements import Network
from obstoolbox.simulation.network.graphs import levels
from obstoolbox.simulation.network.piecewise_linear import Choice, Clip, Excess, Interpolation
from obstoolbox.simulation.network.waveforms import Offset
from obstoolbox.simulation.rest import point_of
from obstoolbox.simulation.small_signals import break_loop, is_linear, judge, linear_system
from obstoolbox.simulation.solvers.compiled.run import repeated
from obstoolbox.simulation.solvers.lsoda import TOLERANCE, as_tolerance
from obstoolbox.simulation.to_system import condense
from obstoolbox.systems.arguments import (
    as_array,
    as_count,
    as_matrix,
    as_number,
    as_vector,
)
from obstoolbox.systems.operating import operating_point, origin_of
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.storage import HoldsSystems

__all__ = [  # noqa: RUF022
    # Checks of arguments
    "Array", "NotApplicableError", "as_array", "as_count", "as_matrix", "as_number", "as_seed",
    "as_signal", "as_times", "as_vector",
    # Warnings
    "gathers_warnings", "warn",
    # Plants and designs
    "HoldsSystems", "as_any_system", "as_design", "as_designs", "as_guess", "as_state",
    "check_memory", "model_of", "timebase_of",
    # Labels, tables and figures of signals
    "LITERAL", "as_table", "by_label", "is_table", "numbered", "only_numbered", "plot_signals",
    "positions", "read_signals", "error_metrics", "rms_and_peak", "warn_of_rounding", "RowNumbers",
    "Row", "shown_once",
    # Writing, running and converting a network
    "BlockEquations", "Choice", "Clip", "Network", "TOLERANCE", "Trace", "as_tolerance", "condense",
    "Excess", "Interpolation", "levels", "repeated", "run_network",
    # Poles and margins
    "break_loop", "is_linear", "judge", "linear_system", "margin_table", "point_of", "pole_table",
    # C source
    "Terminals", "as_target", "network_files",
    # Closed loops and reports
    "DesignReport", "LoopAnalysis", "as_deviation", "as_feedback", "as_true_plant", "feedforward",
    "html", "integral_action", "truth_labels", "as_state_map",
    "warn_of_another_origin",
    # Operating points
    "Offset", "as_true_state", "operating_point", "origin_of",
]  # fmt: skip
