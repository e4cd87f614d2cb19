import re
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import QUBIT, X_GATE, write

import qctrl_cli
from qctrl_cli.cli.plot import Panel
from qctrl_cli.model import build_problem
from qctrl_cli.results.plots.comparisons import draw_chip
from qctrl_cli.results.plots.pulse_page import PANELS
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import STATE_ERROR
from qctrl_cli.solver.simulation.populations import populations
from qctrl_cli.spec.schema.units import on_one_scale


def texts_in(svg):
    """matplotlib writes each text as a comment before its outlines."""
    return re.findall(r"<!-- (.*?) -->", Path(svg).read_text("utf-8"))


def test_the_page_has_every_part(solved, qctrl):
    assert qctrl("plot", solved("toffoli"), "-o", "page.svg").code == 0
    expected = {
        "Drive middle",
        "limit",
        "Spectrum of right",
        "transitions",
        "From |111⟩",
        "Guard population",
        "Convergence",
    }
    assert expected <= set(texts_in("page.svg"))


def test_formats_and_the_default_name(solved, qctrl):
    qctrl("plot", solved("x_gate"))
    qctrl("plot", solved("x_gate"), "--panel=guard", "-o", "x.PDF")
    assert matplotlib.image.imread("x_gate.png").std() > 0.05
    assert Path("x.PDF").read_bytes().startswith(b"%PDF")
    assert ".png, .pdf, .svg" in qctrl("plot", solved("x_gate"), "-o", "x.bmp").err


def test_every_panel_draws_a_flux_drive_a_state_transfer_and_any_name(qctrl):
    name = r"_$\alpha^$ 量子"
    changes = [
        f"drive.0.name={name}",
        "drive.1.type=flux",
        "gate.name=default",
        'gate.from_state="0"',
        'gate.to_state="1"',
    ]
    qctrl("optimize", X_GATE, "-o", "$_.h5", *(f"--set={change}" for change in changes))
    assert set(Panel) == set(PANELS)
    assert qctrl("plot", "$_.h5", "-o", "all.svg", *(f"--panel={panel}" for panel in Panel)).code == 0
    assert sum("量子" in text for text in texts_in("all.svg")) == 3


@pytest.mark.parametrize("most_times", [50, 10**6])
def test_populations_run_from_the_initial_states_to_the_verified_unitary(most_times, solved, monkeypatch):
    monkeypatch.setattr("qctrl_cli.solver.simulation.populations._INVISIBLE_ERROR", STATE_ERROR)
    monkeypatch.setattr("qctrl_cli.solver.simulation.populations._TIMES_FOR_A_PLOT", (1, most_times))
    result = qctrl_cli.read_pulse(solved("cnot"))
    problem = build_problem(result.spec)
    found = populations(problem, result.pulse, Workers(1))
    essential = found.values[:, np.isin(found.states, problem.space.essential)]
    assert len(found.times) <= most_times + 1 and found.times[-1] == 250
    np.testing.assert_array_equal(essential[0], np.eye(4))
    np.testing.assert_allclose(essential[-1], abs(result.unitary[problem.space.essential]) ** 2, atol=1e-6)
    np.testing.assert_allclose(essential.sum(axis=1) + found.guard, 1, atol=1e-10)


def test_the_coarser_populations_of_a_plot_are_true_to_a_line_width_in_the_guard_too(solved):
    result = qctrl_cli.read_pulse(solved("cavity_cnot"))
    problem = build_problem(result.spec)
    found, essential = populations(problem, result.pulse, Workers(1)), problem.space.essential
    is_essential = np.isin(found.states, essential)
    assert found.times[-1] == result.pulse.duration and not is_essential.all()
    np.testing.assert_allclose(found.values[0, is_essential], np.eye(4), atol=1e-12)
    np.testing.assert_allclose(found.values[-1], abs(result.unitary[found.states]) ** 2, atol=1e-3)
    np.testing.assert_allclose(found.values[:, is_essential].sum(axis=1) + found.guard, 1, atol=1e-10)


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_guard_state_that_the_gate_passes_through_is_named(solved):
    last = qctrl_cli.read_pulse(solved("flux_cz")).plot(panels=["populations"]).axes[-1]
    assert (last.get_title("left"), legend_of(last)) == ("From |11⟩", ["|11⟩", "|20⟩ guard"])


def test_five_qubits_show_the_states_that_the_gate_changes_with_their_names():
    spec = {
        "qudit": [{"frequency": 5 + number / 10, "guard_levels": 0} for number in range(5)],
        "drive": [{"qudit": "q4"}],
        "gate": {"matrix": np.eye(32)[[*range(30), 31, 30]], "duration": 20},
        "controls": {"max_amplitude": 0.03},
        "optimizer": {"max_iterations": 0},
    }
    figure = qctrl_cli.optimize(spec).plot(panels=["populations"])
    panels = {axes.get_title("left"): legend_of(axes) for axes in figure.axes}
    assert len(panels) == 16 and {"From |00000⟩", "From |11110⟩", "From |11111⟩"} <= set(panels)
    assert all(title.removeprefix("From ") in names for title, names in panels.items())


def test_a_weak_pulse_fills_its_panel_and_a_flux_has_no_band(solved):
    result = qctrl_cli.optimize(
        X_GATE, overrides={"controls.max_amplitude": 0.5, "optimizer.initial": solved("x_gate")}
    )
    (axes,) = result.plot(panels=["controls"]).axes
    assert axes.get_ylim()[1] < 1.2e3 * result.summary()["peak_amplitude_ghz"]["q"]
    assert legend_of(axes) == ["|d|", "I", "Q", "limit (±500 MHz: off scale)"]
    flux = qctrl_cli.read_pulse(solved("coupler_cz")).plot(panels=["controls"]).axes[0]
    assert legend_of(flux) == ["d", "limit"] and not flux.collections


def test_a_sweep_is_drawn_to_scale_with_its_goal_and_its_misses(qctrl, monkeypatch):
    swept = '[sweep]\n"gate.duration" = ["0.1 us", 8, "12 ns"]\n[optimizer]\nrestarts = 0\nmax_iterations = 15\n'
    qctrl("sweep", write("sweep.toml", QUBIT + swept + "target_infidelity = 2e-4"), "-o", "runs", "--jobs=1")
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    qctrl("collect", "runs", "--plot", "runs.png")
    (curve, misses, goal), below = figures[0].axes[0].lines, figures[0].axes[1]
    assert below.get_xlabel() == "gate.duration (us)"
    assert list(curve.get_xdata()) == pytest.approx([0.008, 0.012, 0.1])
    assert (list(misses.get_xdata()), goal.get_ydata()[0]) == ([0.008], 2e-4)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([3, 1.5], ([3, 1.5], "")),
        (["20 MHz", 0.03], ([20, 30], "MHz")),
        (["pi/2", "45 deg"], ([90, 45], "deg")),
        (["1e-4", "2 %"], ([0.01, 2], "%")),
        (["x", "h"], None),
        ([True, False], None),
        ([["q0"], ["q1"]], None),
    ],
)
def test_swept_values_on_one_scale(values, expected):
    assert on_one_scale(values) == (expected and (pytest.approx(expected[0]), expected[1]))


def test_scan_as_table_csv_and_plot(solved, qctrl):
    command = "scan", solved("cnot"), "--parameter=exchange", "--range=0.1MHz", "--points=5"
    assert qctrl(*command, "-o", "scan.csv").out.count("\n") == 7
    shifts, infidelities, _ = np.loadtxt("scan.csv", delimiter=",", skiprows=1).T
    moved = qctrl_cli.simulate(solved("cnot"), overrides=["coupling.0.exchange=2.095MHz"])
    assert (shifts[-1], infidelities[-1]) == pytest.approx((1e-4, moved.infidelity), abs=1e-8)
    qctrl(*command, "-o", "scan.svg")
    assert "exchange of q5 and q3, from nominal (MHz)" in texts_in("scan.svg")


def test_a_chip_shows_the_figures_that_its_gates_are_ranked_by_where_it_has_them():
    old = {"finished": True, "status": "goal-met", "qudits": ["a"], "infidelity": 9e-5, "leakage": 1e-6}
    draw_chip(Path("chip.svg"), [old | {"worst_sensitivity": 4e-2}, old])
    drawn = Path("chip.svg").read_text("utf-8")
    assert "added by the worst drift" in drawn and "beyond the model" not in drawn
