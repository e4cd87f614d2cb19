"""The pictures of docs/ideas.md."""

from math import tau
from pathlib import Path

import numpy as np
import qutip

import qctrl_cli
from qctrl_cli.controls.splines import spline_matrix
from qctrl_cli.results.plots.canvas import figure_for


def draw_all(x_gate: str) -> None:
    levels()
    splines()
    leakage(x_gate)


def levels() -> None:
    frequency, anharmonicity = 5.0, -0.25
    steps = frequency + anharmonicity * np.arange(3)
    heights = np.append(0, np.cumsum(steps + 3 * anharmonicity * np.arange(3)))  # exaggerated, to be seen
    with figure_for(Path("levels.png"), 6, 2.4) as figure:
        axes = figure.subplots()
        for level, height in enumerate(heights):
            axes.hlines(height, 0, 1, "C0" if level < 2 else "C3", "solid" if level < 2 else "dashed", linewidth=2)
            axes.text(-0.04, height, f"|{level}⟩", ha="right", va="center")
        for step, low, high in zip(steps, heights, heights[1:], strict=False):
            axes.annotate("", (0.3, high), (0.3, low), arrowprops={"arrowstyle": "<->"})
            axes.text(0.35, (low + high) / 2, f"{step:.2f} GHz", va="center")
        axes.text(1.1, heights[:2].mean(), "essential levels:\nthe gate acts on these", color="C0", va="center")
        axes.text(
            1.1, heights[2:].mean(), "guard levels: simulated,\nand empty again at the end", color="C3", va="center"
        )
        axes.set(xlim=(-0.3, 2.2))
        axes.set_axis_off()


def splines() -> None:
    times = np.linspace(0, 100, 1001)
    bumps = spline_matrix(times, 100, 10)
    first, second = bumps * [0, 0, 5, 12, 9, 14, 8, 4, 0, 0], bumps * [0, 0, 2, 3, 6, 2, -5, -4, 0, 0]
    tones = [part.sum(axis=1) * np.cos(tau * carrier * times) for part, carrier in ((first, 0.06), (second, 0.2))]
    with figure_for(Path("splines.png"), 7, 4.6) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True)
        top.plot(times, first, color="0.6")
        top.plot(times, first.sum(axis=1), color="C0", linewidth=2)
        top.set_title("1. Splines (grey), each times its coefficient, add up to an envelope")
        for tone, part, color in zip(tones, (first, second), ("C0", "C1"), strict=True):
            middle.plot(times, tone, color=color)
            middle.plot(times, part.sum(axis=1), color=color, linewidth=2, alpha=0.5)
        middle.set_title("2. Each envelope multiplies its own carrier")
        bottom.plot(times, sum(tones), color="k")
        bottom.set(title="3. Their sum is the pulse (its real part is shown)", xlabel="time (ns)")
        figure.supylabel("amplitude (MHz)", fontsize=9)


def leakage(x_gate: str) -> None:
    result = qctrl_cli.read_pulse(x_gate)
    model = result.to_qutip()
    times, options = np.linspace(0, model.duration, 400), {"atol": 1e-12, "rtol": 1e-10}
    runs = (qutip.sesolve(model.hamiltonian, state, times, options=options) for state in model.initial_states)
    populations = sum(np.array([abs(state.full()[:, 0]) ** 2 for state in run.states]) for run in runs)
    with figure_for(Path("leakage.png"), 7, 2.8) as figure:
        axes = figure.subplots()
        axes.semilogy(times, populations[:, 2], label="|2⟩, with the weight 0.001")
        axes.semilogy(times, populations[:, 3], label="|3⟩, with the weight 1")
        axes.axhline(result.leakage, color="k", linestyle="dashed", label="leakage: the weighted mean")
        axes.set(xlabel="time (ns)", ylabel="population, from |0⟩ plus from |1⟩", ylim=(1e-8, 1))
        figure.legend(loc="outside upper center", ncols=3)
