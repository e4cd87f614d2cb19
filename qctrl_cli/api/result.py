"""The result that the Python API returns. It adds methods that save, plot and export it, or pass it to QuTiP."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from qctrl_cli.api import arguments
from qctrl_cli.api.card import card_of
from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model import result as plain
from qctrl_cli.spec.limits import MAX_EXPORT_SAMPLES
from qctrl_cli.spec.tables.instrument import Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qctrl_cli.results.for_qutip import QutipModel
    from qctrl_cli.spec.formats.files import FileName

ByDrive = float | str | Mapping[str, float | str] | None

_RECONSTRUCTIONS = get_args(Reconstruction)


class Result(Shown, plain.Result):
    """A pulse with its `spec`, `status`, `figures` and `history`, which can save, plot and export itself.

    Examples:
        >>> import qctrl_cli
        >>> result = qctrl_cli.optimize("x_gate.toml")
        >>> print(result.status, result.pulse.duration)
        goal-met 24.0
    """

    @classmethod
    def of(cls, result: plain.Result) -> Result:
        return cls(**vars(result))

    def save(self, path: FileName, *, force: bool = False) -> Path:
        """Write the pulse file that `qctrl optimize` would have written, with its convergence log beside it.

        Args:
            path: The file's name, such as "x.h5".
            force: Replace the pulse file that is there. No other kind of file is ever replaced.

        Returns:
            The path. If the search is unfinished, `optimize(spec, path, resume=True)` goes on with it.

        Examples:
            >>> import qctrl_cli
            >>> result = qctrl_cli.optimize("x_gate.toml")
            >>> qctrl_cli.read_pulse(result.save("saved.h5")).infidelity == result.infidelity
            True
        """
        from qctrl_cli.results.convergence_log import log_path, write_log
        from qctrl_cli.results.pulse_writer import write_pulse
        from qctrl_cli.results.replacing import LOG, PULSE, check_replaceable

        path, force = arguments.file_name(path, "path"), arguments.switch(force, "force")
        if not self.has_begun:
            raise InputError(f"{path}: there is no pulse to save, since the search was stopped before it had one.")
        if self.status is plain.Status.ALTERED:
            raise InputError(f"{path}: an altered pulse has no figures. Save `simulate(result).result` instead.")
        check_replaceable(path, PULSE)
        check_replaceable(log_path(path), LOG)
        try:
            write_pulse(path, self, only_if_new=not force)
        except FileExistsError:
            raise InputError(f"{path}: exists already. Use force=True to replace it, or another name.") from None
        write_log(log_path(path), self.history)
        return path

    def plot(self, output: FileName | None = None, panels: Sequence[str] = (), *, title: str | None = None) -> Figure:
        """Draw the pulse, as `qctrl plot` does.

        Args:
            output: A .png, .pdf or .svg file. With None, nothing is written.
            panels: The panels to draw, such as "controls", "spectrum" or "populations". The default is the whole page.
            title: The page's title. The default is the name of the gate.

        Returns:
            Matplotlib's figure.

        Examples:
            >>> import qctrl_cli
            >>> figure = qctrl_cli.read_pulse("x_gate.h5").plot("x_gate.pdf", ["controls"])
        """
        from qctrl_cli.solver.parallel.workers import Workers
        from qctrl_cli.solver.simulation.populations import populations

        path = arguments.picture(output)

        from qctrl_cli.results.plots.pulse_page import PANELS, draw_pulse
        from qctrl_cli.results.plots.subject import Subject

        chosen, problem = arguments.choices(panels, "panels", tuple(PANELS)), self._problem()
        simulated = functools.cache(lambda: populations(problem, self.pulse, Workers()))
        return draw_pulse(path, str(title or self.spec.gate.title), Subject(self, problem, simulated), chosen)

    def export(
        self,
        output: FileName,
        *,
        format: str | None = None,
        model: str | Mapping[str, str] | None = None,
        rate: float | str | None = None,
        lo: ByDrive = None,
        intermediate_frequency: ByDrive = None,
        reconstruction: str | None = None,
        full_scale: ByDrive = None,
        bits: int | None = None,
        granularity: int = 1,
        flip_q: bool = False,
        compensate: bool = True,
        frame: str | Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        """Write samples for an instrument, as `qctrl export` does.

        Each keyword is the flag of that name (docs/export.md), and messages call it so. A frequency is a number in
        GHz, or a text with its unit. Where the flag takes DRIVE=VALUE, the keyword takes a dict by drive.

        Returns:
            The command's JSON keys, such as the `infidelity` as played and the `files`.

        Examples:
            >>> import qctrl_cli
            >>> result = qctrl_cli.read_pulse("x_gate.h5")
            >>> result.export("x_gate.qasm", rate=2, full_scale={"q": "80 MHz"})["samples"]
            48
        """
        from qctrl_cli.export.exporting import export_pulse
        from qctrl_cli.export.options import Options

        options = Options(
            None if format is None else str(format),
            arguments.by_name(model),
            None if rate is None else str(rate),
            arguments.by_name(lo),
            arguments.by_name(intermediate_frequency),
            None if reconstruction is None else arguments.choice(reconstruction, "reconstruction", _RECONSTRUCTIONS),
            arguments.by_name(full_scale),
            None if bits is None else arguments.whole_number(bits, "bits", 2, 32),
            arguments.whole_number(granularity, "granularity", 1, MAX_EXPORT_SAMPLES),
            arguments.switch(flip_q, "flip_q"),
            arguments.switch(compensate, "compensate"),
            arguments.by_name(frame),
        )
        return export_pulse(self, arguments.file_name(output, "output"), options, "the pulse")

    def to_qutip(self) -> QutipModel:
        """Return the time-dependent Hamiltonian, the collapse operators and the gate's states as QuTiP's objects.

        H(t) = H_0 + Σ (d(t) A + h.c.) in the rotating frame, in rad/ns and ns. Each d is what reaches the qudit,
        after the instrument and the line. Noise is left out.

        Examples:
            >>> import qctrl_cli, qutip
            >>> model = qctrl_cli.read_pulse("x_gate.h5").to_qutip()
            >>> run = qutip.sesolve(model.hamiltonian, model.initial_states[0], range(25))
            >>> print(f"{abs(run.final_state.overlap(model.target_states[0])):.2f}")
            1.00
        """
        from qctrl_cli.results.for_qutip import qutip_model

        return qutip_model(self._problem(), self)

    def _card(self) -> Card:
        return card_of(self)

    def _offered(self) -> list[str]:
        stored = [field.name for field in fields(self) if field.name != "state"]
        return [
            *stored,
            "infidelity",
            "leakage",
            "iterations",
            "seconds",
            "summary",
            "save",
            "plot",
            "export",
            "to_qutip",
        ]

    def _problem(self) -> Problem:
        """Build the model around this pulse's own shape. An old file then opens even if its spec is now refused."""
        return build_problem(self.spec, self.pulse.zeroed())
