"""Block diagrams for plants and observers, in the manner of Simulink."""

from blocks.block import Block, Channelwise, Icon, Port
from blocks.diagram import Diagram, Subdiagram
from blocks.library.dynamics import Observer, Plant, System
from blocks.library.faults import BiasFault, DriftFault, StuckFault
from blocks.library.inputs import Input, Recorded
from blocks.library.monitors import ErrorMonitor, ResidualMonitor
from blocks.library.nonlinear import Function, Quantiser, Saturation
from blocks.library.routing import Gain, Mux, Selector, Sum
from blocks.library.sources import Constant, Noise, Ramp, Sine, Source, Step
from blocks.library.timing import Delay, Hold, Sampler
from blocks.loops.comparison import compare_loops
from blocks.loops.loop import ClosedLoop, closed_loop
from blocks.parameters import settable
from blocks.report import html_report
from blocks.run import Run
from blocks.studies import monte_carlo, sweep
from obstoolbox.toolkit import BlockEquations

__all__ = [
    "BiasFault",
    "Block",
    "BlockEquations",
    "Channelwise",
    "ClosedLoop",
    "Constant",
    "Delay",
    "Diagram",
    "DriftFault",
    "ErrorMonitor",
    "Function",
    "Gain",
    "Hold",
    "Icon",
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
    "Source",
    "Step",
    "StuckFault",
    "Subdiagram",
    "Sum",
    "System",
    "closed_loop",
    "compare_loops",
    "html_report",
    "monte_carlo",
    "settable",
    "sweep",
]
