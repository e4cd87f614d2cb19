"""The parameters of the device that are fitted, with their priors, and the spec that has given values of them."""

import math
from collections.abc import Iterator
from math import tau
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.model import Problem
from qctrl_cli.model.device.measured import bare_spec
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.device.transmons import circuit_of
from qctrl_cli.spec import Drive, Qudit, Spec
from qctrl_cli.spec.limits import MAX_EXPONENTIALS
from qctrl_cli.spec.tables.distortions import Exponential

# The priors' standard deviations are about twice the errors of a laboratory's ordinary tune-up. Frequencies are in GHz.
_FREQUENCY, _ANHARMONICITY, _COUPLING_SHARE = 1e-3, 2e-3, 0.08
_GAIN, _PHASE, _CROSSTALK, _FLUX_OFFSET, _BANDWIDTH_SHARE = 0.04, 0.06, 0.03, 0.006, 0.1
# A flux pulse feels how its line settles, so the step response gets terms with these times in ns, and this prior.
_SETTLING_TIMES, _OVERSHOOT = (2.5, 10.0), 0.008
# Whoever designs a long gate knows the frequencies well enough to be off by no more than these turns in its time.
_TURNS_OF_A_DETUNING = 0.06


class Parameter(NamedTuple):
    owner: str
    """This is the qudit, coupling or drive, as in "qudit.q5"."""
    key: str
    nominal: float
    spread: float
    """This is the standard deviation of the prior."""

    @property
    def name(self) -> str:
        return f"{self.owner}.{self.key}"


class DeviceParameters:
    """A vector of `deviations` says by how many of its prior's standard deviations each parameter is off."""

    def __init__(self, problem: Problem) -> None:
        self.spec = spec = problem.spec
        self._idle_fluxes = {drive.qudit: drive.curve.idle / tau for drive in problem.drives if drive.curve}
        self.parameters = [*_of_qudits(spec), *_of_couplings(spec)]
        for drive in spec.drives:
            self.parameters += _of_line(spec, drive)

    def __len__(self) -> int:
        return len(self.parameters)

    def values(self, deviations: np.ndarray) -> list[float]:
        pairs = zip(self.parameters, deviations.tolist(), strict=True)
        return [each.nominal + each.spread * deviation for each, deviation in pairs]

    def spec_at(self, deviations: np.ndarray) -> Spec:
        """Return the spec with these values. Its frames and oscillators stay, so that the same samples fit it."""
        spec, values = self.spec, dict[str, dict[str, float]]()
        for each, value in zip(self.parameters, self.values(deviations), strict=True):
            values.setdefault(each.owner, {})[each.key] = value
        offsets = {drive.qudit: values[f"drive.{drive.name}"]["flux_offset"] for drive in _flux_drives(spec)}
        fluxes = {name: idle + offsets[name] for name, idle in self._idle_fluxes.items()}
        # A spec idles at a flux ≥ 0. The curve is even, so a negative one is the same with the lines' signs reversed.
        mirrored = {name for name, flux in fluxes.items() if flux < 0}
        changed = spec.unchecked(
            qudits=tuple(_qudit_with(each, values[f"qudit.{each.name}"]) for each in spec.qudits),
            couplings=tuple(
                each.resolved(**values.get(f"coupling.{number}", {})) for number, each in enumerate(spec.couplings)
            ),
            drives=tuple(_drive_with(spec, each, values[f"drive.{each.name}"], mirrored) for each in spec.drives),
        )
        return _idling_at(changed, fluxes)


def _of_qudits(spec: Spec) -> Iterator[Parameter]:
    frequency = min(_FREQUENCY, _TURNS_OF_A_DETUNING / spec.gate.duration)
    for qudit in spec.qudits:
        owner = f"qudit.{qudit.name}"
        yield Parameter(owner, "frequency", qudit.frequency, frequency)
        if qudit.self_kerr and qudit.levels > 2:
            spread = min(_ANHARMONICITY, _COUPLING_SHARE * abs(qudit.self_kerr))
            yield Parameter(owner, "anharmonicity", -qudit.self_kerr, spread)


def _of_couplings(spec: Spec) -> Iterator[Parameter]:
    for number, coupling in enumerate(spec.couplings):
        for key in ("exchange", "cross_kerr"):
            if value := getattr(coupling, key):
                yield Parameter(f"coupling.{number}", key, value, _COUPLING_SHARE * abs(value))


def _of_line(spec: Spec, drive: Drive) -> Iterator[Parameter]:
    owner, gain, is_real = f"drive.{drive.name}", complex(drive.gain), drive.kind.is_real
    yield Parameter(owner, "gain", gain.real if is_real else abs(gain), _GAIN * abs(gain))
    if not is_real:
        yield Parameter(owner, "phase", float(np.angle(gain)), _PHASE)
    for name in _reached_by(spec, drive):
        share = complex((drive.crosstalk or {}).get(name, 0))
        yield Parameter(owner, f"crosstalk.{name}.real", share.real, _CROSSTALK)
        if not is_real:
            yield Parameter(owner, f"crosstalk.{name}.imag", share.imag, _CROSSTALK)
    if spec.wiring.in_flux_quanta(drive):
        yield Parameter(owner, "flux_offset", 0.0, _FLUX_OFFSET)
    if is_real and (bandwidth := spec.wiring.value(drive, "bandwidth")):
        yield Parameter(owner, "bandwidth", bandwidth, _BANDWIDTH_SHARE * bandwidth)
    for number, term in enumerate(_exponentials(spec, drive)):
        yield Parameter(owner, f"exponentials.{number}.amplitude", term.amplitude, _OVERSHOOT)


def _exponentials(spec: Spec, drive: Drive) -> list[Exponential]:
    """List the fitted terms of a flux line's step response: the spec's own, and a few fast ones."""
    if not drive.kind.tunes_qudit:
        return []
    terms = list(spec.wiring.value(drive, "exponentials") or ())
    new = [time for time in _SETTLING_TIMES if not any(time / 2 < term.time < 2 * time for term in terms)]
    return [*terms, *(Exponential(0.0, time) for time in new)][:MAX_EXPONENTIALS]


def _flux_drives(spec: Spec) -> list[Drive]:
    return list(filter(spec.wiring.in_flux_quanta, spec.drives))


def _reached_by(spec: Spec, drive: Drive) -> list[str]:
    """List the qudits to which this line's crosstalk is fitted."""
    if spec.wiring.in_flux_quanta(drive):
        names = [other.qudit for other in _flux_drives(spec)]
    elif drive.kind.is_real or any(other.operator is not None for other in spec.drives):
        names = []
    else:
        names = [qudit.name for qudit in spec.qudits]
    return [name for name in names if name != drive.qudit]


def _qudit_with(qudit: Qudit, values: dict[str, float]) -> Qudit:
    changes = {"frequency": values["frequency"], "self_kerr": -values.get("anharmonicity", -qudit.self_kerr)}
    if qudit.max_frequency is not None:
        changes["max_frequency"] = values["frequency"] + (qudit.max_frequency - qudit.frequency)
    return qudit.resolved(**changes)


def _drive_with(spec: Spec, drive: Drive, values: dict[str, float], mirrored: set[str]) -> Drive:
    def sign_at(qudit: str) -> int:
        return -1 if drive.kind.tunes_qudit and qudit in mirrored else 1

    shares = dict(drive.crosstalk or {})
    for key, value in values.items():
        if key.startswith("crosstalk.") and key.endswith(".real"):
            name = key.removeprefix("crosstalk.").removesuffix(".real")
            shares[name] = complex(value, values.get(f"crosstalk.{name}.imag", 0.0))
    own = sign_at(drive.qudit)
    changes: dict[str, Any] = {
        "gain": complex(own * values["gain"] * np.exp(1j * values.get("phase", 0.0))),
        "crosstalk": {name: own * sign_at(name) * share for name, share in shares.items()} or None,
    }
    if "bandwidth" in values:
        changes["bandwidth"] = abs(values["bandwidth"])
    if terms := _exponentials(spec, drive):
        changes["exponentials"] = tuple(
            Exponential(values[f"exponentials.{number}.amplitude"], term.time) for number, term in enumerate(terms)
        )
    return drive.resolved(**changes)


def _idling_at(spec: Spec, fluxes: dict[str, float]) -> Spec:
    """Give each of these qudits the `max_frequency` with which it has its frequency at that flux."""
    if not any(fluxes.values()):
        return spec
    bare = spec
    if spec.model.frequencies == "measured":
        # The bare values do not depend on the flux curves, so they are found without any.
        untuned = spec.unchecked(qudits=tuple(qudit.resolved(max_frequency=None) for qudit in spec.qudits))
        bare = bare_spec(untuned, Space(untuned))
    qudits = (
        qudit.resolved(max_frequency=_top_of_curve(bare, own, fluxes[qudit.name])) if fluxes.get(qudit.name) else qudit
        for qudit, own in zip(spec.qudits, bare.qudits, strict=True)
    )
    return spec.unchecked(qudits=tuple(qudits))


def _top_of_curve(spec: Spec, qudit: Qudit, flux: float) -> float:
    junctions = math.hypot(math.cos(math.pi * flux), qudit.asymmetry * math.sin(math.pi * flux))
    if (circuit := circuit_of(spec, qudit)) is None:
        top = (qudit.frequency + qudit.self_kerr) / junctions**0.5 - qudit.self_kerr
    else:
        top = float(np.diff(circuit._replace(ej=circuit.ej / junctions).levels(2).energies)[0])
    return max(top, qudit.frequency)
