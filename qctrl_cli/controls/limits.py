"""Hold a waveform to a range and to a rate of change at every instant, and to an area of zero."""

from dataclasses import replace

import numpy as np

from qctrl_cli.controls.line import Output
from qctrl_cli.controls.pulse import Pulse
from qctrl_cli.controls.samples import Samples
from qctrl_cli.controls.splines import active_splines
from qctrl_cli.controls.views import Area, Slopes, View, values_of
from qctrl_cli.controls.waveform import Waveform

# Limits are checked on a grid that is this many times finer than one that follows the waveform.
_FINENESS = 32
# Between the points of that grid, a waveform strays by less than this share of its size.
_STRAY = 2e-5


def within_range(waveform: Waveform, low: float, high: float, zero_at_ends: bool) -> Waveform:
    """Bring a real control between the bounds low ≤ 0 ≤ high, which are in rad/ns."""
    if isinstance(waveform, Samples):
        return replace(waveform, coefficients=waveform.coefficients.real.clip(low, high) + 0j)
    view = values_of(waveform, fineness=_FINENESS)
    if (waveform.carriers == 0).any() and waveform.coefficients.any():
        waveform = _moved_off_nearer_bound(waveform, view, low, high, zero_at_ends)
    values = view.sample(waveform.coefficients).real
    extremes = (values.min(), low), (values.max(), high)
    return _scaled(waveform, max(extreme / bound for extreme, bound in extremes if bound))


def _moved_off_nearer_bound(waveform: Waveform, view: View, low: float, high: float, zero_at_ends: bool) -> Waveform:
    """Shift the splines at baseband inwards wherever the waveform passes the bound that is nearer to zero.

    That bound may be zero itself, and then no scaling could bring the waveform within it.
    """
    inwards, bound = (1, low) if -low < high else (-1, high)
    baseband = abs(waveform.carriers).argmin()
    is_free = waveform.free_coefficients(zero_at_ends)[baseband].real
    numbers, values = active_splines(view.step * np.arange(view.size), waveform.duration, waveform.basis_size)

    # Shifting all free splines by 1 shifts the waveform by `effect`, which is below 1 near ends that are held at zero.
    effect = np.maximum((values * is_free[numbers]).sum(axis=1), 1e-12)
    room = inwards * (view.sample(waveform.coefficients).real - bound)
    needed = np.where(effect > 1e-9, _STRAY * (high - low) - room / effect, 0)
    shifts = np.zeros(waveform.basis_size)
    np.maximum.at(shifts, numbers, np.where(values > 0, needed[:, None], 0))

    coefficients = waveform.coefficients.copy()
    coefficients[baseband] += inwards * is_free * shifts
    return replace(waveform, coefficients=coefficients)


def net_zero(
    waveform: Waveform, output: Output | None, span: tuple[float, float], largest: float | None, zero_at_ends: bool
) -> Waveform:
    """Make the samples of a real control sum to zero, by the least change of its free coefficients.

    The result stays within the `span` low < 0 < high, and no part of a coefficient exceeds `largest`. Only scaling
    is used for that, since it keeps the sum.
    """
    pulse, weights = Pulse((waveform,)), Area(waveform, output).pull_back(np.ones(1))
    direction = weights * pulse.free_coefficients(zero_at_ends)
    if not direction.any():
        return waveform
    vector = pulse.vector - direction * (weights @ pulse.vector) / (weights @ direction)
    (waveform,) = pulse.with_vector(vector).waveforms
    values = values_of(waveform, fineness=_FINENESS).sample(waveform.coefficients).real
    shares = [extreme / bound for extreme, bound in zip((values.min(), values.max()), span, strict=True) if bound]
    return _scaled(waveform, max(*shares, abs(vector).max() / (largest or np.inf), 0.0))


def within_slew(waveform: Waveform, output: Output | None, limit: float) -> Waveform:
    """Scale a waveform down, if need be, until its rate of change is within `limit`, in rad/ns²."""
    slopes = Slopes(waveform, output, _FINENESS).sample(waveform.coefficients)
    return _scaled(waveform, abs(slopes).max() / limit)


def _scaled(waveform: Waveform, share_of_limit: float) -> Waveform:
    excess = share_of_limit * (1 + _STRAY)
    return replace(waveform, coefficients=waveform.coefficients / excess) if excess > 1 + 1e-12 else waveform
