"""All that lies between the waveforms and the qudits: each drive's instrument and cable, then what joins them."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from math import tau
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Chain, Grid, Outline, Signal, Stage, Transfer
from qctrl_cli.controls.distortions import IDEAL_STEP, NO_FILTER, Branch, Recursion, Step, branches_of
from qctrl_cli.controls.filters import Kernel, Response, kernel_of
from qctrl_cli.controls.pulse import Pulse
from qctrl_cli.controls.samples import Samples
from qctrl_cli.controls.stages import Mixer, Reconstruction, Rounding
from qctrl_cli.controls.waveform import Waveform
from qctrl_cli.released.controls import OUTPUT, was_named_tuple

if TYPE_CHECKING:
    from fractions import Fraction

# What arrives more than this many ns outside a pulse is left out. By then it belongs to the gates that follow.
_LONGEST_TAIL = 1000.0


@was_named_tuple(OUTPUT)
@dataclass(frozen=True)
class Output:
    """The instrument and the cable of one drive, with frequencies in GHz. docs/instrument.md gives the model."""

    rate: float
    lo: float = 0.0
    intermediate_frequency: float = 0.0
    interpolates: bool = False
    bandwidth: float | None = None
    response: Response | None = None
    full_scale: float | None = None
    bits: int | None = None
    granularity: int = 1
    step: Step = IDEAL_STEP
    """The step response of the line's exponentials and bias tee."""
    filter: Recursion = NO_FILTER
    net_zero: bool = False
    """The samples sum to zero, and rounding must keep that."""
    cable_delay: float = 0.0
    """Everything arrives this many ns earlier than the `response` says."""

    def _replace(self, **changes: Any) -> "Output":
        return replace(self, **changes)

    @property
    def branches(self) -> tuple[Branch, ...]:
        """The whole line, from the instrument's filter to the qudit."""
        return _branches(self)

    @property
    def kernel(self) -> Kernel:
        """The fast part of the line: the DAC, the `bandwidth` and the `response`."""
        filters = self.interpolates, self.bandwidth, self.response, self.cable_delay
        return kernel_of(self.rate, self.lo, self.intermediate_frequency, *filters)

    @property
    def code(self) -> float:
        """The DAC's smallest step, in the unit of the full scale. It is 0 if samples are not rounded."""
        return self.full_scale * 0.5 ** (self.bits - 1) if self.full_scale and self.bits else 0.0

    @property
    def is_filtered(self) -> bool:
        """Whether a sample acts outside its own time."""
        has_response = self.response is not None and not self.response.is_flat
        return self.interpolates or bool(self.bandwidth or self.cable_delay) or has_response or self.has_memory

    @property
    def has_memory(self) -> bool:
        """Whether a sample may act for longer than the kernel reaches."""
        return self.step != IDEAL_STEP or self.filter != NO_FILTER

    @property
    def overhang(self) -> tuple[float, float]:
        """For how many ns before its start and after its end a pulse may have an effect."""
        earliest, latest = self.kernel.reach
        before, after = -earliest - 0.5 / self.rate, math.inf if self.has_memory else latest - 0.5 / self.rate
        return min(before, _LONGEST_TAIL), min(after, _LONGEST_TAIL)

    def count(self, duration: float) -> int:
        return round(duration * self.rate)

    def sent(self, waveform: Waveform) -> np.ndarray:
        """Return the samples that the instrument is given, in rad/ns."""
        grid = 1 / self.rate, self.count(waveform.duration), (0.5,)
        pulse = Pulse((waveform,))
        return Chain((pulse, *self._digital(waveform, 0.0, rounds=True)), grid).forward(pulse.vector)[-1][:, 0, 0]

    def as_samples(self, waveform: Waveform) -> Samples:
        """Return what is `sent` as a waveform of its own, on the carrier `lo`."""
        return Samples.like(waveform, self.sent(waveform), tau * self.lo, waveform.duration)

    def stages(self, waveform: Waveform, *, rounds: bool) -> tuple[Stage, ...]:
        """Return the stages that turn the waveform into what arrives. Both are in the rotating frame."""
        analog = tau * (self.lo - self.intermediate_frequency) - waveform.rotating_frequency
        dac = Reconstruction(self.branches, self.count(waveform.duration))
        return *self._digital(waveform, tau * self.intermediate_frequency, rounds=rounds), dac, *_mixer(analog)

    def _digital(self, waveform: Waveform, mixed_in: float, *, rounds: bool) -> tuple[Stage, ...]:
        """Return the stages before the DAC. Rounding happens in the frame of `lo`, before the digital mixing."""
        offset = tau * self.lo - waveform.rotating_frequency
        if rounds and self.code:
            return *_mixer(-offset), Rounding(tau * self.code, self.net_zero), *_mixer(mixed_in)
        return _mixer(mixed_in - offset)


@lru_cache(maxsize=16)
def _branches(output: Output) -> tuple[Branch, ...]:
    if not output.has_memory:
        return (Branch(output.kernel),)
    return branches_of(output.kernel, output.step, output.filter, output.intermediate_frequency)


def _mixer(frequency: float) -> tuple[Stage, ...]:
    return (Mixer(np.array([frequency])),) if frequency else ()


class Line(NamedTuple):
    """All drives' paths to the qudits. With no arguments, every waveform reaches its qudit as it is."""

    outputs: tuple[Output | None, ...] = ()
    """Each drive's output, or None for an ideal drive. The tuple is empty if all drives are ideal."""
    shared: tuple[Stage, ...] = ()
    """The stages that act on all drives together, such as crosstalk, flux curves and counter-rotating terms."""

    @property
    def unrounded(self) -> "Line":
        """The same line with DACs that play every sample exactly."""
        return self._replace(outputs=tuple(output and output._replace(bits=None) for output in self.outputs))

    def output(self, drive: int) -> Output | None:
        return self.outputs[drive] if self.outputs else None

    def stages(self, pulse: Pulse, *, rounds: bool = False) -> tuple[Stage, ...]:
        """Return the stages that take any α of the pulse's shape to the channels."""
        first = _Outputs(pulse, self, rounds) if self.outputs else pulse
        return first, *self.shared

    def outline(self, pulse: Pulse, amplitudes: np.ndarray) -> Outline:
        """Return the outline of the channels, for any pulse of this shape whose drives reach these values of |d|."""
        return Signal(np.empty(0), (), pulse.outline_at(amplitudes)).through(*self.stages(pulse)).outline

    def signal(self, pulse: Pulse) -> Signal:
        """Return what reaches the qudits when this pulse is played."""
        return pulse.signal._replace(stages=()).through(*self.stages(pulse, rounds=True))

    def arriving(self, pulse: Pulse) -> Signal:
        """Return the signal at the end of each drive's own cable, before any crosstalk."""
        return Line(self.outputs).signal(pulse)

    def jumps(self, pulse: Pulse) -> int:
        """A grid with a multiple of this many steps has no jump of the signal inside a step."""
        counts = [output.count(pulse.duration) for output in self.outputs if output and output.kernel.held]
        for drive, waveform in enumerate(pulse.waveforms):
            if isinstance(waveform, Samples) and not self.output(drive):
                counts.append(waveform.count)
        return math.lcm(*counts)

    def granule(self, *, of_samples: bool = False) -> "Fraction":
        """Return the shortest time in ns that is a whole number of granules, or only of samples, for every output."""
        from fractions import Fraction

        times = []
        for output in filter(None, self.outputs):
            samples = 1 if of_samples else output.granularity
            # A rate such as 1/33 GS/s has no exact float, so the nearest simple fraction stands for it.
            times.append(samples / Fraction(output.rate).limit_denominator(10**7))
        return Fraction(math.lcm(*(time.numerator for time in times)), math.gcd(*(time.denominator for time in times)))


class _Outputs(Stage):
    """A pulse followed by each drive's output, as one stage. Each output samples its waveform on its own grid."""

    def __init__(self, pulse: Pulse, line: Line, rounds: bool) -> None:
        self._pulse, self._jumps = pulse, line.jumps(pulse)
        self._stages = [
            (Pulse((waveform,)), *(output.stages(waveform, rounds=rounds) if output else ()))
            for waveform, output in zip(pulse.waveforms, line.outputs, strict=True)
        ]

    def on(self, grid: Grid) -> Transfer:
        parts = [(Chain(stages, grid), place) for stages, place in zip(self._stages, self._pulse.places, strict=True)]

        def forward(vector: np.ndarray) -> np.ndarray:
            return np.concatenate([chain.forward(vector[place])[-1] for chain, place in parts], axis=-1)

        def pull_back(_vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            pulled = [chain.adjoint(gradient[..., drive, None]) for drive, (chain, _) in enumerate(parts)]
            return np.concatenate(pulled, axis=-1)

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        outlines = [Signal(np.empty(0), (), before).through(*stages).outline for stages in self._stages]
        # A jump must fall on a border between steps. Where the signal only has a kink, enough steps will do.
        segments = self._jumps * math.ceil(max(each.segments for each in outlines) / self._jumps)
        return before._replace(segments=segments, frequency=max(each.frequency for each in outlines))
