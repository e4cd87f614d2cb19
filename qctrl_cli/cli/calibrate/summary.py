"""The end of a calibration, in words."""

from pathlib import Path
from typing import Any

from qctrl_cli.cli import console


def in_words(folder: Path, summary: dict[str, Any]) -> str:
    def estimate(value: float, error: float) -> str:
        return f"{value:.2e} ± {error:.1e}"

    rows = [("measurements", f"{summary['shots']:,} shots in {summary['rounds']} round(s)")]
    if summary["measured_infidelity"] is not None:
        measured = estimate(summary["measured_infidelity"], summary["uncertainty"])
        rows += [
            ("coherent error", f"{measured}  (goal {summary['goal']:g}; the pulse of round {summary['saved_round']})"),
            ("decay", estimate(**summary["decay_infidelity"])),
            ("unexplained leakage", estimate(**summary["unexplained_leakage"])),
        ]
    text = f"{folder / summary['pulse']['file']}: {summary['status'].replace('-', ' ')}\n{console.table(rows, '  ')}"
    if not summary["fitted"]:
        return text
    fitted = [(name, f"{each['value']: .7g}", f"± {each['error']:.1e}") for name, each in summary["fitted"].items()]
    heading = f"{folder / summary['spec']}: the fitted spec, in GHz, rad and flux quanta"
    return "\n".join([text, heading, console.table(fitted, "  ")])
