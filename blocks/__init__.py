"""Block diagrams for plants and observers, in the manner of Simulink."""

from blocks.block import Block, Channelwise, Icon, Port
from blocks.diagram import Diagram
from blocks.export import export_c
from blocks.library.controllers import PID, Integrator, RateLimiter
from blocks.library.dynamics import Observer, Plant, System
from blocks.library.faults import BiasFault, DriftFault, StuckFault
from blocks.library.inputs import Input, Recorded
from blocks.library.monitors import ErrorMonitor, ResidualMonitor
from blocks.library.nonlinear import Function, Quantiser, Saturation
from blocks.library.routing import Gain, Mux, Selector, Sum
from blocks.library.sources import Constant, Noise, Ramp, Sine, Source, Step
from blocks.library.switching import DeadZone, Lookup, Product, Relay, Switch
from blocks.library.timing import Delay, Hold, Sampler
from blocks.loops.closed import ClosedLoop
from blocks.loops.comparison import compare_loops
from blocks.loops.loop import closed_loop
from blocks.parameters import settable
from blocks.report import html_report
from blocks.run import Run
from blocks.studies import monte_carlo, sweep
from blocks.subdiagram import Subdiagram
from obstoolbox.toolkit import BlockEquations

__all__ = [
    "PID",
    "BiasFault",
    "Block",
    "BlockEquations",
    "Channelwise",
    "ClosedLoop",
    "Constant",
    "DeadZone",
    "Delay",
    "Diagram",
    "DriftFault",
    "ErrorMonitor",
    "Function",
    "Gain",
    "Hold",
    "Icon",
    "Input",
    "Integrator",
    "Lookup",
    "Mux",
    "Noise",
    "Observer",
    "Plant",
    "Port",
    "Product",
    "Quantiser",
    "Ramp",
    "RateLimiter",
    "Recorded",
    "Relay",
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
    "Switch",
    "System",
    "closed_loop",
    "compare_loops",
    "export_c",
    "html_report",
    "monte_carlo",
    "settable",
    "sweep",
]
