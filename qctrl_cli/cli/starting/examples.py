"""The examples that `qctrl init` writes, and that the gallery shows."""

from pathlib import Path
from typing import Any, NamedTuple

from qctrl_cli.cli.starting.shipped import ROOT

_STARTERS, _CONFIGS, _PRACTICE = Path(__file__).parent / "starters", ROOT / "configs", ROOT / "examples"
_CHIP, _LABORATORY = _CONFIGS / "chip" / "chip.toml", _PRACTICE / "practice_lab.py"
_DEVICE = _STARTERS / "device.toml"
_SWEEP = "qctrl sweep {} -o runs"


class Example(NamedTuple):
    name: str
    path: Path
    description: str
    needs: tuple[Path, ...] = ()
    """These files are written beside it, under their own names."""
    command: str = "qctrl optimize {}"
    """This runs it, with its file in place of the braces."""

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "description": self.description,
            "files": [path.name for path in (self.path, *self.needs)],
            "command": self.command.format(self.path.name),
        }


def _starter(name: str, description: str, **others: Any) -> Example:
    return Example(name, _STARTERS / f"{name}.toml", description, **others)


def _config(name: str, description: str, **others: Any) -> Example:
    return Example(Path(name).name, _CONFIGS / f"{name}.toml", description, **others)


KINDS = {
    "Starters, with a comment on each key": [
        _starter("qubit", "a gate on one transmon"),
        _starter("qutrit", "a gate on three of its levels"),
        _starter("two-qubit", "a cross-resonance CNOT beside a neighbour, with drift"),
        _starter("robust", "a gate that tolerates noise"),
        _starter("sweep", "one gate at several durations and seeds", command=_SWEEP),
    ],
    "One qudit": [
        _config("x_gate", "an X gate, in the shortest spec"),
        _config("qutrit_qft", "the Fourier transform on a qutrit"),
        *(_config(f"swap{level}", f"a SWAP of levels 0 and {level}") for level in (3, 4, 5, 6)),
        _config("swap02_risk_neutral", "a SWAP that tolerates an uncertain spectrum"),
        _config("fluxonium_x", "an X gate on a fluxonium"),
    ],
    "Several qubits": [
        _config("cnot", "the CNOT of Petersson and Garcia"),
        _config("cnot_instrument", "a CNOT with samples, digital mixing and crosstalk"),
        _config("flux_cz", "a CZ by flux, through a filtered line"),
        _config("flux_cnot", "a CNOT by flux, up to rotations of the single qubits"),
        _config("coupler_cz", "a CZ by flux on a tunable coupler"),
        _config("fluxonium_cz", "a CZ on two fluxonia, by microwaves"),
        _config("toffoli", "a Toffoli gate on three transmons"),
    ],
    "Cavities": [
        _config("cavity_cnot", "a CNOT from a transmon to a cavity"),
        _config("binomial_hadamard", "a logical gate in a binomial code"),
    ],
    "Under decay": [
        _config("lossy_transfer", "a transfer through a level that decays"),
        _config("reset", "a reset by flux, into a lossy resonator"),
        _config("quick_reset", "a reset that ignores the resonator's final state"),
    ],
    "A whole chip": [
        _config("chip/cnots", "a CNOT on each pair of five transmons", needs=(_CHIP,), command=_SWEEP),
    ],
    "To calibrate, with a practice laboratory": [
        _starter("tutorial", "a CNOT from measured numbers, as in the tutorial", needs=(_DEVICE, _LABORATORY)),
        Example("practice_x", _PRACTICE / "fast_x.toml", "a fast X gate", (_LABORATORY,)),
        Example("practice_cnot", _PRACTICE / "cnot.toml", "a CNOT", (_LABORATORY,)),
        Example(
            "notebook",
            _PRACTICE / "calibrated_gate.ipynb",
            "from measured numbers to a calibrated pulse, in Jupyter",
            (_LABORATORY,),
            "jupyter lab {}",
        ),
    ],
}
EXAMPLES = {example.name: example for examples in KINDS.values() for example in examples}
