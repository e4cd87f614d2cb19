"""What a person sees of a result in Python."""

from qctrl_cli.display.cards import Card
from qctrl_cli.display.text import figure, phases, unverified_figure
from qctrl_cli.errors import for_python
from qctrl_cli.model.goals import goal_of
from qctrl_cli.model.result import SEARCH_NOTE, Result, Status
from qctrl_cli.model.rotations.reported import rotations_in_words


def card_of(result: Result) -> Card:
    summary = result.summary()

    def shown(key: str) -> str:
        on_grid = unverified_figure(summary, key)
        return figure(summary[key]) if on_grid is None else f"{figure(on_grid)}, not verified"

    goal = "" if result.status is Status.SIMULATED else f"  ({goal_of(result.spec).description})"
    peaks = (f"{waveform.name} {waveform.in_words(waveform.peak)}" for waveform in result.pulse.waveforms)
    rows = [
        ("infidelity", shown("infidelity") + goal),
        ("leakage", shown("leakage")),
        ("pulse", f"{result.pulse.duration:g} ns, peak {', '.join(peaks)}"),
    ]
    if "decay_left_out" in summary and "decay_share" in summary:
        rows.insert(1, ("decay", f"would add about {summary['decay_share']:.1e}"))
    if result.virtual_z:
        rows.append(("virtual Z", phases(result.virtual_z)))
    rows += rotations_in_words(summary.get("local_rotations", {}))
    if result.history:
        rows.append(("search", f"{result.iterations} iterations, {result.seconds:.1f} s"))
    notes = [for_python(note) for note in (*result.notes, *result.spec.notes) if not note.startswith(SEARCH_NOTE)]
    return Card(f"Result, {result.status}: {summary['gate']}", rows, notes=notes)
