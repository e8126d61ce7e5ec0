"""Block diagrams for plants and observers, in the manner of Simulink."""

from blocks.block import Block, Port
from blocks.comparison import compare_loops
from blocks.diagram import Diagram, Subdiagram
from blocks.dynamics import Observer, Plant, System
from blocks.faults import BiasFault, DriftFault, StuckFault
from blocks.inputs import Input, Recorded
from blocks.loop import ClosedLoop, closed_loop
from blocks.monitors import ErrorMonitor, ResidualMonitor
from blocks.nonlinear import Function, Quantiser, Saturation
from blocks.report import html_report
from blocks.routing import Gain, Mux, Selector, Sum
from blocks.run import Run
from blocks.sources import Constant, Noise, Ramp, Sine, Step
from blocks.studies import monte_carlo, sweep
from blocks.timing import Delay, Hold, Sampler

__all__ = [
    "BiasFault",
    "Block",
    "ClosedLoop",
    "Constant",
    "Delay",
    "Diagram",
    "DriftFault",
    "ErrorMonitor",
    "Function",
    "Gain",
    "Hold",
    "Input",
    "Mux",
    "Noise",
    "Observer",
    "Plant",
    "Port",
    "Quantiser",
    "Ramp",
    "Recorded",
    "ResidualMonitor",
    "Run",
    "Sampler",
    "Saturation",
    "Selector",
    "Sine",
    "Step",
    "StuckFault",
    "Subdiagram",
    "Sum",
    "System",
    "closed_loop",
    "compare_loops",
    "html_report",
    "monte_carlo",
    "sweep",
]
