"""What a person sees of a spec in Python."""

from collections.abc import Sequence

from qctrl_cli.display.cards import Card
from qctrl_cli.spec.tables.device import Qudit
from qctrl_cli.spec.tables.sections import Sections


def card_of(spec: Sections, notes: Sequence[str]) -> Card:
    goal = "a minimum under decay" if spec.seeks_minimum else f"infidelity {spec.optimizer.target_infidelity:g}"
    rows = [
        ("duration", f"{spec.gate.duration:g} ns"),
        *((f"qudit {qudit.name}", _in_words(qudit)) for qudit in spec.qudits),
        ("drives", ", ".join(drive.name for drive in spec.drives)),
        ("goal", goal + (", as the mean over the noise" if spec.noise else "")),
    ]
    return Card(f"Spec: {spec.gate.title}", rows, notes=notes)


def _in_words(qudit: Qudit) -> str:
    parts = []
    if qudit.circuit is not None:
        parts.append(f"E_J {qudit.ej:g} GHz, E_C {qudit.ec:g} GHz")
    elif qudit.frequency:
        parts.append(f"{qudit.frequency:.9g} GHz")
        if qudit.self_kerr:
            parts.append(f"anharmonicity {-1e3 * qudit.self_kerr:g} MHz")
    parts += [f"{name} {1e-3 * time:g} us" for name, time in (("T1", qudit.t1), ("T2", qudit.t2)) if time]
    return ", ".join([*parts, f"{qudit.essential_levels} + {qudit.guard_levels} levels"])
