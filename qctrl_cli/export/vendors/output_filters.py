"""The real-time filter of a line in each vendor's own convention. docs/export.md says where each is from.

No instrument takes the spec's feedback taps as they are. Each has stages with one real pole apiece, and a finite
filter, so the spec's filter is factored into those.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.controls.distortions import NO_FILTER
from qctrl_cli.export.playback import Channel

# A root whose imaginary part is below this is real. Rounding splits a double root by about the tenth of it.
_REAL = 1e-6
# A pole within this distance of 1 sums its input forever, as the filter for a bias tee does.
_INTEGRATES = 1e-9
_OPX_LARGEST_POLE = 1 - 2**-20
_LF_FEM_RATE = 2.0


class _DoesNotFit(Exception):
    """The instrument cannot hold the filter. The message completes the words "the filter …"."""


class _Translation(NamedTuple):
    settings: dict[str, Any] | None
    remark: str | None = None
    """If the instrument's filter is not exactly the spec's, this says how they differ."""


def filter_keys(line: Channel) -> dict[str, Any]:
    """Give the vendor's settings, which are None if it has none that fit, and the filter as the spec has it."""
    if line.output.filter == NO_FILTER:
        return {}
    return {"filter": _translated(line).settings, "filter_in_spec": line.output.filter._asdict()}


def filter_warnings(lines: Mapping[str, Channel]) -> Iterator[str]:
    for drive, line in lines.items():
        if line.output.filter != NO_FILTER and (remark := _translated(line).remark):
            yield f"the filter of drive {drive} {remark}"


def _translated(line: Channel) -> _Translation:
    given, family = line.output.filter, line.model.filters
    if family == "opx+" and line.output.rate == _LF_FEM_RATE:  # no model was named, and only an LF-FEM has this rate
        family = "lf-fem"
    try:
        if family is None:
            raise _DoesNotFit("cannot be set, as this module has no real-time filters")
        poles = _roots(np.array([1, *(-tap for tap in given.feedback)]))
        if (abs(poles.imag) > _REAL).any():
            raise _DoesNotFit("rings (it has complex poles), and this instrument's stages only decay")
        return _FAMILIES[family](np.trim_zeros(np.array(given.feedforward), "b"), sorted(poles.real), line.output.rate)
    except _DoesNotFit as cause:
        return _Translation(
            None,
            f"{cause}. The file has no settings for it, and the infidelity as played is true only with that filter. "
            "Optimize with a filter that this instrument can hold, or with none.",
        )


def _for_opx_plus(taps: np.ndarray, poles: list[float], _rate: float) -> _Translation:
    """Each of QUA's feedback taps is the pole of a stage of its own, and takes the place of 7 feedforward taps."""
    _check_count(len(poles), 3, "poles")
    _check_taps(taps, 44 - 7 * len(poles), 2 - 2**-16)
    feedback = np.clip(poles, -_OPX_LARGEST_POLE, _OPX_LARGEST_POLE).tolist()
    remark = None
    if feedback != poles:
        remark = (
            f"has a pole beyond {_OPX_LARGEST_POLE:.8f}, the largest of an OPX+, which is written in its place. What "
            "that stage has summed then fades in about 1 ms, and this is not simulated."
        )
    return _Translation({"feedforward": taps.tolist(), "feedback": feedback}, remark)


def _for_lf_fem(taps: np.ndarray, poles: list[float], rate: float) -> _Translation:
    """An LF-FEM is told the step response that it must undo: a constant plus exponentials, in continuous time.

    The bilinear transform takes each stage there. The feedforward taps always run at 2 GS/s.
    """
    _check_count(len(poles), 6, "poles")
    zeros, taps = _paired_zeros(taps, poles)
    if any(not 0 < root < 1 for root in zeros) or any(not 0 < root < 1 + _INTEGRATES for root in poles):
        raise _DoesNotFit("has feedback that undoes no decaying exponential, and an LF-FEM has no other kind")
    undone, added = (np.array([_decay_rate(root, rate) for root in roots]) for roots in (zeros, poles))
    if len(zeros) > 1 and (np.diff(np.sort(undone)) < _REAL * undone.max()).any():
        raise _DoesNotFit("has two stages with the same time, which no sum of exponentials describes")
    exponentials = []
    for place, decay in enumerate(undone):
        if not 1 <= 1 / decay <= 1e9:
            raise _DoesNotFit(f"undoes a decay of {1 / decay:.3g} ns, and an LF-FEM takes 1 ns to 1 s")
        residue = np.prod(added - decay) / np.prod(np.delete(undone, place) - decay) / -decay
        exponentials.append([float(residue), float(1 / decay)])

    stride = round(_LF_FEM_RATE / rate)
    spread = np.zeros((len(taps) - 1) * stride + 1)
    spread[::stride] = taps * math.prod((1 + zero) / (1 + pole) for zero, pole in zip(zeros, poles, strict=True))
    _check_taps(spread, 48, 2.0)
    if not poles:
        return _Translation({"feedforward": spread.tolist()})
    dc_gain = float(np.prod(added / undone))
    return _Translation(
        {"feedforward": spread.tolist(), "exponential": exponentials, "exponential_dc_gain": dc_gain},
        "is written as the exponentials that it undoes, for QOP 3.5 or later. The LF-FEM makes its own taps from "
        "them, so it follows the spec's filter closely but not sample for sample, and that is not simulated.",
    )


def _for_qcm(taps: np.ndarray, poles: list[float], _rate: float) -> _Translation:
    """A QCM's stage gives x + amplitude · (low-passed x − x). Its gain at DC is 1, so it cannot undo a bias tee."""
    _check_count(len(poles), 4, "poles")
    zeros, taps = _paired_zeros(taps, poles)
    settings: dict[str, Any] = {f"exp{stage}_config": "bypassed" for stage in range(4)}
    for stage, (zero, pole) in enumerate(zip(zeros, poles, strict=True)):
        if pole > 1 - _INTEGRATES:
            raise _DoesNotFit("sums its input, as for a bias tee, and a QCM has no such stage")
        if pole < math.exp(-1 / 6):
            raise _DoesNotFit(f"has a pole at {pole:.4g}, and a QCM's stages decay in 6 ns or more")
        amplitude = (pole - zero) / (pole * (1 - zero))
        if abs(amplitude) > 1:
            raise _DoesNotFit(f"needs a stage of amplitude {amplitude:.3g}, and a QCM takes −1 to 1")
        taps = taps / (1 - amplitude * pole)
        settings[f"exp{stage}_time_constant"] = -1 / math.log(pole)
        settings[f"exp{stage}_amplitude"] = float(amplitude)
        settings[f"exp{stage}_config"] = "enabled"
    _check_taps(taps, 32, 1.99)
    return _Translation(settings | {"fir_coeffs": np.pad(taps, (0, 32 - len(taps))).tolist(), "fir_config": "enabled"})


_FAMILIES: dict[str, Callable[[np.ndarray, list[float], float], _Translation]] = {
    "opx+": _for_opx_plus,
    "lf-fem": _for_lf_fem,
    "qcm": _for_qcm,
}


def _roots(taps: np.ndarray) -> np.ndarray:
    """Find the values of z at which Σ taps[k] z^−k is 0."""
    return np.roots(np.trim_zeros(taps, "b"))


def _paired_zeros(taps: np.ndarray, poles: list[float]) -> tuple[list[float], np.ndarray]:
    """Give each pole the nearest zero between 0 and 1, or else 0. Return these, and the taps without them."""
    roots = _roots(taps)
    free = [float(root.real) for root in roots if abs(root.imag) <= _REAL and 0 < root.real < 1]
    zeros = [0.0] * len(poles)
    for place, pole in reversed(list(enumerate(poles))):  # the slowest stage chooses first
        if free:
            zeros[place] = free.pop(int(np.argmin(abs(np.array(free) - pole))))
    return zeros, np.polydiv(taps, np.poly([zero for zero in zeros if zero]))[0]


def _decay_rate(root: float, rate: float) -> float:
    """Give the rate in 1/ns that the bilinear transform takes to this pole or zero."""
    return 0.0 if abs(1 - root) < _INTEGRATES else 2 * rate * (1 - root) / (1 + root)


def _check_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise _DoesNotFit(f"has {count} {things}, and this instrument has room for {most}")


def _check_taps(taps: np.ndarray, most: int, largest: float) -> None:
    _check_count(len(taps), most, "feedforward taps")
    if (peak := abs(taps).max()) > largest:
        raise _DoesNotFit(f"needs a feedforward tap of size {peak:.4g}, and this instrument takes less than 2")
