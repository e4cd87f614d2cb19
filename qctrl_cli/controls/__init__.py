"""How coefficients become the signals in the Hamiltonian: waveforms first, then the stages of the signal chain.

Signals are in rad/ns, and times in ns.
"""

from qctrl_cli.controls.chain import Chain, Grid, Outline, Signal, Stage, Transfer
from qctrl_cli.controls.filters import Response
from qctrl_cli.controls.flux import FluxCurve, FluxTuning
from qctrl_cli.controls.line import Line, Output
from qctrl_cli.controls.pulse import Pulse
from qctrl_cli.controls.samples import Samples
from qctrl_cli.controls.spline_waveform import Splines
from qctrl_cli.controls.stages import CounterRotation, Crosstalk, CrosstalkPath, Gain, Mixer
from qctrl_cli.controls.waveform import Waveform
from qctrl_cli.importing import lazy_exports
from qctrl_cli.released.controls import EXPORTS

__getattr__ = lazy_exports(__name__, EXPORTS)

__all__ = [
    "Chain",
    "CounterRotation",
    "Crosstalk",
    "CrosstalkPath",
    "FluxCurve",
    "FluxTuning",
    "Gain",
    "Grid",
    "Leak",
    "Line",
    "Mixer",
    "Outline",
    "Output",
    "Pulse",
    "Response",
    "Samples",
    "Signal",
    "Splines",
    "Stage",
    "Transfer",
    "Waveform",
]
