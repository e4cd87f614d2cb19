"""The instruments that can be named. docs/instrument.md says where each figure comes from."""

import math
from typing import NamedTuple


class InstrumentModel(NamedTuple):
    """Holds what a vendor's instrument can play. The defaults describe one with no limits of its own."""

    export_format: str | None = None
    rates: tuple[float, ...] = ()
    """It plays these rates (GS/s), the first by default. If there are none, it plays any rate."""
    bits: int | None = None
    granularity_ns: int = 0
    least_ns: int = 0
    top: float = 1.0
    """This number stands for the full scale in the vendor's files."""
    dac_rate: float = 0.0
    """Samples at a lower rate are interpolated up to this one."""
    is_microwave: bool = False
    """It cannot play a real control."""
    switches: int = 0
    """These marker bits close its output switches."""
    memory: float = math.inf
    """In QUA, the waveforms that one element sends to one port may have about this many samples in all."""
    filters: str | None = None
    """Its real-time filters are of this family, as in docs/export.md. None means that it has none."""

    def granularity(self, rate: float) -> int:
        return max(1, round(self.granularity_ns * rate))


_QBLOX = InstrumentModel("qblox", (1.0,), 16, granularity_ns=1, least_ns=4, filters="qcm")
_OPX = InstrumentModel("qua", (1.0,), 16, granularity_ns=4, least_ns=16, top=0.5, memory=2**16, filters="opx+")
_LF_FEM = _OPX._replace(rates=(1.0, 2.0), dac_rate=2.0, memory=math.inf, filters="lf-fem")

MODELS = {
    "qblox-qcm": _QBLOX,
    "qblox-qcm-rf": _QBLOX._replace(is_microwave=True, switches=0b11, filters=None),
    "opx+": _OPX,
    "opx1000-lf": _LF_FEM,
    "opx1000-lf-amplified": _LF_FEM._replace(top=2.5),
    "opx1000-mw": _LF_FEM._replace(top=1.0, dac_rate=math.inf, is_microwave=True, filters=None),
}
# An export assumes these where no model is named.
UNNAMED = {"qblox": _QBLOX._replace(switches=0b11), "qua": _OPX._replace(rates=(1.0, 2.0))}
