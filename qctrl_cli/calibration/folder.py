"""The files of a calibration. They hold all of its state, so it can be stopped anywhere and go on.

A round exists once its experiments.json does, which is written after its pulses. Its fit is kept in fit.npz.
"""

import hashlib
import io
import json
import zipfile
from dataclasses import replace
from math import tau
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.calibration.experiments import EARLIER, GATE, Counts, Experiment, Play, Round
from qctrl_cli.calibration.findings import Estimate, Findings
from qctrl_cli.errors import InputError, OptionError
from qctrl_cli.export.formats import samples_csv
from qctrl_cli.export.playback import Channel, Playback
from qctrl_cli.model import Problem
from qctrl_cli.model.result import Figures, Result
from qctrl_cli.results.files import check_writable, faults_named, make_folder, write_whole
from qctrl_cli.results.pulse_reader import read_intact_pulse
from qctrl_cli.results.pulse_writer import write_pulse
from qctrl_cli.spec.formats.files import read_text
from qctrl_cli.spec.tables.instrument_models import InstrumentModel

FORMAT, FORMAT_VERSION = "qctrl-experiments", 1
EXPERIMENTS, COUNTS, FIT = "experiments.json", "counts.csv", "fit.npz"
PULSE, SAMPLES, SPEC, SUMMARY = "calibrated.h5", "calibrated.csv", "fitted.toml", "summary.json"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def of_round(self, number: int) -> Path:
        return self.path / f"round-{number}"

    def has(self, number: int, name: str = EXPERIMENTS) -> bool:
        return (self.of_round(number) / name).exists()

    def open_for(self, source: Result, origin: str) -> None:
        """Make the folder, or check that it holds a calibration of this very pulse."""
        if self.has(1):
            first = self.gate_of(1)
            if first.spec != source.spec or not np.allclose(first.pulse.vector, source.pulse.vector, 1e-12, 0):
                raise OptionError(
                    "{}: holds the calibration of another pulse than {}. Name a new folder with -o.", self.path, origin
                )
            return
        for name in (PULSE, SAMPLES, SPEC, SUMMARY):
            if (self.path / name).exists():
                raise OptionError("{}: exists already, and would be lost. Name a new folder with -o.", self.path / name)
        make_folder(self.path)
        check_writable(self.path / PULSE)

    def gate_of(self, number: int) -> Result:
        """Read the pulse that a round tests, with the spec that it was designed on."""
        return read_intact_pulse(self.of_round(number) / f"{GATE}.h5")

    def write_round(self, round_: Round, problem: Problem, gate: Result | None = None) -> None:
        """Write the pulses with this problem's spec. If the `gate` has a result already, that is written as it is."""
        folder = self.of_round(round_.number)
        if self.has(round_.number, COUNTS):
            raise InputError(
                f"{folder / COUNTS}: has no {EXPERIMENTS} beside it, so there is no telling what was measured. "
                "Put that file back, or move the counts away."
            )
        with faults_named(folder):
            folder.mkdir(exist_ok=True)
        for name, play in round_.plays.items():
            result = gate if name == GATE and gate else _unmeasured(problem, play)
            write_pulse(folder / f"{name}.h5", self.gate_of(round_.number - 1) if name == EARLIER else result)
            write_whole(folder / f"{name}.csv", samples_text(problem, play))
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "round": round_.number, "qudits": round_.qubits}
        head |= {"explores": round_.explores, "expected_infidelity": round_.expected}
        head["pulses"] = {name: entry_of(problem, play, name) for name, play in round_.plays.items()}
        experiments = [
            json.dumps({"id": key, **circuit._asdict(), "shots": round_.shots})
            for key, circuit in zip(round_.ids, round_.circuits, strict=True)
        ]
        # Each experiment stands on a line of its own, for people who read the file.
        listed = ',\n  "experiments": [\n    ' + ",\n    ".join(experiments) + "\n  ]\n}\n"
        write_whole(folder / EXPERIMENTS, json.dumps(head, indent=2).removesuffix("\n}") + listed)

    def read_round(self, number: int) -> Round:
        folder = self.of_round(number)
        text = read_text(folder / EXPERIMENTS)
        try:
            plan = json.loads(text)
            if (plan["format"], plan["format_version"], plan["round"]) != (FORMAT, FORMAT_VERSION, number):
                raise ValueError("it is of another round, or from another release of qctrl")
            plays = {
                name: Play(
                    read_intact_pulse(folder / each["file"]).pulse, each["frame_frequency_ghz"], each["virtual_z_rad"]
                )
                for name, each in plan["pulses"].items()
            }
            circuits = tuple(
                Experiment(
                    tuple(each["prepare"]),
                    each["pulse"],
                    tuple(each["between"]),
                    each["repeat"],
                    tuple(each["measure"]),
                )
                for each in plan["experiments"]
            )
            shots, qubits = plan["experiments"][0]["shots"], tuple(plan["qudits"])
            round_ = Round(number, qubits, plays, circuits, shots, plan["explores"], plan["expected_infidelity"])
            if round_.ids != [each["id"] for each in plan["experiments"]]:
                raise ValueError("its experiments were changed")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
            raise InputError(
                f"{folder / EXPERIMENTS}: is not as qctrl wrote it ({error}). Put the original back, or move this "
                "round's folder and any later ones away."
            ) from None
        return round_

    def write_findings(self, number: int, findings: Findings, counts: Counts) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, counts=_digest(counts), **findings._asdict())
        write_whole(self.of_round(number) / FIT, buffer.getvalue())

    def read_findings(self, number: int, counts: Counts | None = None) -> Findings | None:
        """Return a round's stored fit, or None if it has to be made, because there is none for these counts."""
        try:
            with np.load(self.of_round(number) / FIT) as stored:
                digest, fields = str(stored["counts"]), {key: stored[key] for key in Findings._fields}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        if counts is not None and digest != _digest(counts):
            if self.has(number + 1):
                raise InputError(
                    f"{self.of_round(number) / COUNTS}: has changed since round {number + 1} was planned from it. Put "
                    "the earlier counts back, or move the later rounds' folders away to go on from these."
                )
            return None
        fields |= {key: Estimate(*fields[key].tolist()) for key in ("coherent", "decay", "leakage")}
        fields |= {key: fields[key].item() for key in ("shots", "misfit", "drift_within", "drift_before")}
        fields["noise_floors"] = tuple((int(shots), floor) for shots, floor in fields["noise_floors"].tolist())
        return Findings(**fields)


def entry_of(problem: Problem, play: Play, stem: str) -> dict[str, Any]:
    """Describe a play as an entry of `pulses`, whose files have this stem."""
    outputs = {drive.name: output for drive, output in zip(problem.drives, problem.line.outputs, strict=True) if output}
    return {
        "file": f"{stem}.h5",
        "samples": f"{stem}.csv",
        "duration_ns": play.pulse.duration,
        "rate_ghz": max(output.rate for output in outputs.values()),
        "lo_ghz": {name: output.lo for name, output in outputs.items()},
        "frame_frequency_ghz": play.frame_frequencies,
        "virtual_z_rad": play.virtual_z,
    }


def samples_text(problem: Problem, play: Play) -> str:
    """Write the samples as an export does, but in GHz or flux quanta even if the instrument has a full scale."""
    channels = []
    for waveform, output in zip(play.pulse.waveforms, problem.line.outputs, strict=True):
        assert output is not None
        played = output.as_samples(waveform)
        channels.append(Channel(InstrumentModel(), output, played, played.coefficients[0] / tau))
    return samples_csv(Playback(tuple(channels)))


def _unmeasured(problem: Problem, play: Play) -> Result:
    figures = Figures(problem.spec.solver.integrator, play.pulse.segments)
    virtual_z = play.virtual_z if problem.target.free_phases else None
    return replace(Result.unverified(problem, play.pulse, figures), virtual_z=virtual_z)


def _digest(counts: Counts) -> str:
    return hashlib.sha256(repr((counts.readings, counts.table.tolist())).encode()).hexdigest()
