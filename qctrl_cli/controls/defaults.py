"""How many splines a carrier gets, where the spec does not say."""

import math

from qctrl_cli.controls.spline_waveform import END_SPLINES

_NS_PER_INTERVAL = 10.0
# A control at baseband has no carrier to do the work, and needs steep edges.
_NS_PER_BASEBAND_INTERVAL = 2.0
_FEWEST_SPLINES, _MOST_SPLINES = 10, 30
# Each real condition that the target sets gets this many free parameters, unless the splines would then be too
# narrow for an instrument to follow, or too many.
_PARAMETERS_PER_CONDITION, _LEAST_NS_PER_INTERVAL, _MOST_SPLINES_FOR_CONDITIONS = 3, 2.0, 150


def default_splines(duration: float, conditions: int, carriers: int, has_baseband: bool) -> int:
    """Choose the splines for each carrier, given the real `conditions` of the target and all drives' `carriers`."""
    most = min(round(duration / _LEAST_NS_PER_INTERVAL) + 2, _MOST_SPLINES_FOR_CONDITIONS)
    interval = _NS_PER_BASEBAND_INTERVAL if has_baseband else _NS_PER_INTERVAL
    return max(_by_duration(duration, interval), min(_by_conditions(conditions, carriers), most))


def text_file_splines(duration: float, conditions: int, carriers: int) -> int:
    """Return the number of splines that text files of coefficients assume. Such files exist, so it must not change."""
    return max(_by_duration(duration, _NS_PER_INTERVAL), _by_conditions(conditions, carriers))


def _by_duration(duration: float, interval: float) -> int:
    return min(max(round(duration / interval) + 2, _FEWEST_SPLINES), _MOST_SPLINES)


def _by_conditions(conditions: int, carriers: int) -> int:
    return math.ceil(_PARAMETERS_PER_CONDITION * conditions / (2 * carriers)) + 2 * END_SPLINES
