"""Redraw the gallery and the manual's other pictures: `python docs/tools/redraw.py`, where qctrl is installed."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import sketches
from PIL import Image

from qctrl_cli.cli.starting.examples import KINDS, Example

DOCS = Path(__file__).resolve().parents[1]
CONFIGS = DOCS.parent / "configs"
INTRODUCTION = """\
# Gallery

One entry for each spec in `configs/`, with the spec itself. `qctrl init` writes any of them, so you need no clone.
Each plot shows the drives, and below them the populations from each initial state. The figures are for the spec's own
seed, and may differ between machines; [performance](performance.md#the-configs) has the times.
`python docs/tools/redraw.py` writes this page with its plots.
"""


def run(command: str) -> str:
    return subprocess.check_output([sys.executable, "-m", "qctrl_cli", *shlex.split(command)[1:]], text=True)


def keep(picture: str, place: str) -> None:
    """Save a picture with few colours, which takes a third of the size."""
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / place, optimize=True)


def entry(example: Example) -> str:
    """Run an example as its entry says, and write that entry."""
    name = example.name
    commands = [f"qctrl init {name}.toml --template {name}", example.command.format(f"{name}.toml")]
    run(commands[0])
    found = json.loads(run(f"{commands[1]} --json"))
    if runs := found.get("runs"):
        commands.append(f"qctrl collect runs --plot {name}.png")
        worst = max(runs, key=lambda each: each["infidelity"])
        figures = f"The worst of the {len(runs)} has an infidelity of **{_short(worst)}**."
    else:
        commands.append(f"qctrl plot {name}.h5 --panel controls --panel populations")
        figures = f"In {found['duration_ns']:g} ns, it reaches an infidelity of **{_short(found)}**."
    run(commands[2])
    keep(f"{name}.png", f"gallery/{name}.png")
    # The site and `qctrl manual` show the file itself below such a link.
    specs = [path.relative_to(DOCS.parent) for path in (example.path, *example.needs)]
    parts = [
        f"### {name}",
        f"{example.description[0].upper()}{example.description[1:]}. {figures}",
        "\n".join(["```bash", *commands, "```"]),
        *(f"[`{spec}`](../{spec})" for spec in specs),
        f"![The plot of {name}](gallery/{name}.png)",
    ]
    return "\n\n".join(parts) + "\n"


def _short(figures: dict[str, Any]) -> str:
    return f"{figures['infidelity']:.1e}".replace("e-0", "e-")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    parts = [INTRODUCTION]
    for kind, examples in KINDS.items():
        if entries := [entry(example) for example in examples if example.path.is_relative_to(CONFIGS)]:
            parts += [f"## {kind}\n", *entries]
    (DOCS / "gallery.md").write_text("\n".join(parts), "utf-8")
    run("qctrl plot cnot.h5")
    sketches.draw_all("x_gate.h5")
    for name in ("cnot", "levels", "splines", "leakage"):
        keep(f"{name}.png", f"pictures/{name}.png")
    os.chdir(DOCS)
