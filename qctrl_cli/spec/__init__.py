"""Turns a TOML file or a dict into a frozen `Spec` in GHz and ns, with messages that say what to fix.

Text is decoded and parsed (`formats`), joined with its device file (`chip`) and changed by --set (`overrides`). From
there, a file and a dict take one path, `Spec.model_validate`. It cuts a chip down to the part that is simulated,
validates each key by the kind that its table declares (`tables`, `schema`), and then checks the tables against each
other and fills in their defaults (`resolve`). All problems gather in one `schema.report.Report`.
"""

from typing import TYPE_CHECKING

from qctrl_cli.importing import lazy_exports
from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.dump import dump_spec, json_schema, spec_as_dict
from qctrl_cli.spec.formats.files import read_text
from qctrl_cli.spec.load import load_spec, parse_spec
from qctrl_cli.spec.model import Spec
from qctrl_cli.spec.resolve.target import gate_columns
from qctrl_cli.spec.schema.units import parse_duration, parse_fraction, parse_frequency, parse_shift
from qctrl_cli.spec.tables.device import Coupling, Hamiltonian, Model, Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.instrument import Instrument
from qctrl_cli.spec.tables.jumps import Jump
from qctrl_cli.spec.tables.kets import parse_ket
from qctrl_cli.spec.tables.noise import Noise, Variation
from qctrl_cli.spec.tables.surroundings import Surroundings
from qctrl_cli.spec.tables.task import Controls, Gate, Guard, Optimizer, Solver

if TYPE_CHECKING:
    from qctrl_cli.spec.formats.array_files import read_coefficients
    from qctrl_cli.spec.sweep import Sweep, load_sweep
    from qctrl_cli.spec.variation import parse_variation
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Sweep": "qctrl_cli.spec.sweep:Sweep",
            "load_sweep": "qctrl_cli.spec.sweep:load_sweep",
            "parse_variation": "qctrl_cli.spec.variation:parse_variation",
            "read_coefficients": "qctrl_cli.spec.formats.array_files:read_coefficients",
        },
    )

__all__ = [
    "Controls",
    "Coupling",
    "Drive",
    "Gate",
    "Guard",
    "Hamiltonian",
    "Instrument",
    "Jump",
    "Matrix",
    "Model",
    "Noise",
    "Optimizer",
    "Qudit",
    "Solver",
    "Spec",
    "Surroundings",
    "Sweep",
    "Variation",
    "dump_spec",
    "gate_columns",
    "json_schema",
    "load_spec",
    "load_sweep",
    "parse_duration",
    "parse_fraction",
    "parse_frequency",
    "parse_ket",
    "parse_shift",
    "parse_spec",
    "parse_variation",
    "read_coefficients",
    "read_text",
    "spec_as_dict",
]
