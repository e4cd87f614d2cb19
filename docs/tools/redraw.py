"""Redraw the gallery and the manual's other pictures: `python docs/tools/redraw.py`, where qctrl is installed."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path
from typing import Any

import sketches
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
CONFIGS = DOCS.parent / "configs"
KINDS = {
    "One qudit": ["x_gate", "qutrit_qft", "swap3", "swap4", "swap5", "swap6", "swap02_risk_neutral", "fluxonium_x"],
    "Several qubits": ["cnot", "cnot_instrument", "flux_cz", "coupler_cz", "fluxonium_cz", "toffoli"],
    "Cavities": ["cavity_cnot", "binomial_hadamard"],
    "Under decay": ["lossy_transfer", "reset"],
}
INTRODUCTION = """\
# Gallery

One entry for each spec in `configs/`. Run the commands in a clone. Each plot shows the drives, and below them the
populations from each initial state. The figures are for the spec's own seed, and may differ between machines;
[performance](performance.md#the-configs) has the times. `python docs/tools/redraw.py` writes this page with its plots.
"""


def run(command: str) -> str:
    return subprocess.check_output([sys.executable, "-m", "qctrl_cli", *shlex.split(command)[1:]], text=True)


def keep(picture: str, place: str) -> None:
    """Save a picture with few colours, which takes a third of the size."""
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / place, optimize=True)


def entry(spec: str, commands: list[str], figures: str, picture: str) -> str:
    """Write an entry of the gallery. It describes the problem in the words of the spec's first comment."""
    name = Path(spec).stem
    keep(picture, f"gallery/{name}.png")
    comment = re.findall(r"\A(?:# .*\n)+", (CONFIGS / spec).read_text("utf-8"))[0]
    problem = re.sub(r"\|(\w+)>", r"|\1⟩", comment.replace("# ", ""))
    script = "\n".join(commands)
    text = textwrap.fill(f"{problem}{figures}", 120, break_on_hyphens=False)
    return f"### {name}\n\n{text}\n\n```bash\n{script}\n```\n\n![The plot of {name}](gallery/{name}.png)\n"


def pulse_entry(name: str) -> str:
    commands = [f"qctrl optimize configs/{name}.toml", f"qctrl plot {name}.h5 --panel controls --panel populations"]
    found = json.loads(run(f"{commands[0]} --json"))
    run(commands[1])
    figures = f"In {found['duration_ns']:g} ns, it reaches an infidelity of **{_short(found)}**."
    return entry(f"{name}.toml", commands, figures, f"{name}.png")


def chip_entry() -> str:
    commands = ["qctrl sweep configs/chip/cnots.toml -o cnots", "qctrl collect cnots --plot cnots.png"]
    runs = json.loads(run(f"{commands[0]} --json"))["runs"]
    run(commands[1])
    worst = max(runs, key=lambda each: each["infidelity"])
    return entry("chip/cnots.toml", commands, f"The worst of the {len(runs)} has **{_short(worst)}**.", "cnots.png")


def _short(figures: dict[str, Any]) -> str:
    return f"{figures['infidelity']:.1e}".replace("e-0", "e-")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    Path("configs").symlink_to(CONFIGS)
    parts = [INTRODUCTION]
    for kind, names in KINDS.items():
        parts += [f"## {kind}\n", *map(pulse_entry, names)]
    parts += ["## A whole chip\n", chip_entry()]
    (DOCS / "gallery.md").write_text("\n".join(parts), "utf-8")
    run("qctrl plot cnot.h5")
    sketches.draw_all("x_gate.h5")
    for name in ("cnot", "levels", "splines", "leakage"):
        keep(f"{name}.png", f"pictures/{name}.png")
    os.chdir(DOCS)
