"""The unitary of a play on a model of the device, and how it changes with the model's parameters."""

from collections.abc import Sequence
from dataclasses import replace
from math import tau

import numpy as np

from qctrl_cli.calibration.experiments import Play
from qctrl_cli.calibration.prediction.device import DeviceParameters
from qctrl_cli.calibration.prediction.distortion import Distortion
from qctrl_cli.calibration.prediction.register import Register
from qctrl_cli.controls import Chain, Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import nearest_isometry, with_levels
from qctrl_cli.model.device.variant_specs import closed_and_quiet, with_model
from qctrl_cli.model.frame_phases import frame_frequencies
from qctrl_cli.model.variants import on_spec
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import converge
from qctrl_cli.solver.simulation.corrections.cheap_model import has_cheap_twin
from qctrl_cli.solver.simulation.ensemble import Ensemble
from qctrl_cli.solver.simulation.equations import closed_equation
from qctrl_cli.solver.simulation.grid import GridChoice
from qctrl_cli.spec import Noise, Spec
from qctrl_cli.waiting import counted

# The finest grid's states have this error, most of which extrapolation removes. No laboratory would see the rest.
_STATE_ERROR = 1e-3
# Slopes are differences over this share of a prior's standard deviation.
_STEP = 3e-3


class PlayModel:
    """Its parameters are those of the device, followed by those of the lines' distortion."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.problem, self.workers = problem, workers
        self.closed = replace(problem, spec=closed_and_quiet(problem.spec))
        self.register, self.device = Register(problem), DeviceParameters(self.closed)
        self.distortion = Distortion(problem.line, problem.shape)
        self.has_twin = has_cheap_twin(problem)

    def __len__(self) -> int:
        return len(self.device) + len(self.distortion)

    def _cheap(self, spec: Spec) -> Problem:
        """Build a model of this spec, in the rotating-wave approximation if that is much quicker and nearly right."""
        return on_spec(self.closed, with_model(spec, rotating_wave=True) if self.has_twin else spec)

    def to_search_on(self, deviations: np.ndarray, noise: tuple[Noise, ...] = ()) -> Problem:
        """Build the cheap model with these parameters, and with the lines' distortion in its chain."""
        count = len(self.device)
        model = self._cheap(self.device.spec_at(deviations[:count]).unchecked(noise=noise))
        distortion = self.distortion.as_stage(model.shape, deviations[count:])
        return replace(model, line=model.line._replace(shared=(distortion, *model.line.shared)))

    def unitaries(self, plays: Sequence[Play], deviations: np.ndarray, *, cheaply: bool = False) -> np.ndarray:
        """Return each play's matrix on the register, as [play, K, K]. It is not unitary if states leave that."""
        spec = self.device.spec_at(deviations[: len(self.device)])
        model = self._cheap(spec) if cheaply else on_spec(self.closed, spec)
        pulses = [self._distorted(play.pulse, deviations) for play in plays]
        pairs = zip(plays, self.gates(model, pulses), strict=True)
        return np.array([self.turn_of_frames(model, play)[:, None] * gate for play, gate in pairs])

    def gates(self, model: Problem, pulses: Sequence[Pulse]) -> list[np.ndarray]:
        """Simulate pulses on a model, and return their matrices on the register in that model's own frames."""
        whole = self._from_all_states(model)
        equation, gates = closed_equation(whole), []
        for pulse in counted(pulses):
            run, _ = converge(equation, model.line.unrounded.signal(pulse), self.workers, _STATE_ERROR)
            gates.append(self._on_register(model, equation.in_bare_basis(run.finals[0])))
        return gates

    def turn_of_frames(self, model: Problem, play: Play) -> np.ndarray:
        """Return the phase factors that take the register's states from a model's own frames to those of a play."""
        own = frame_frequencies(model)
        angles = [
            tau * model.duration * (play.frame_frequencies[name] - own[name]) - play.virtual_z[name]
            for name in self.register.qubits
        ]
        return np.asarray(np.exp(1j * self.register.kets @ angles))

    def slopes(self, plays: Sequence[Play], deviations: np.ndarray) -> np.ndarray:
        """Return the generators G [play, parameter, K, K] with which a change δ turns a unitary U into U exp(−i δ·G).

        They only guide the fit, so the coarsest grid does. They leave out what happens among the guard states.
        """
        count, register = len(self.device), self.register
        sent = [self.distortion.sent(play.pulse) for play in plays]
        vectors = [self.distortion.applied(each, deviations[count:]).vector for each in sent]
        model = self._cheap(self.device.spec_at(deviations[:count]))
        amplitudes = np.max([play.pulse.signal.outline.amplitudes for play in plays], axis=0)
        steps = GridChoice(model.shaped_like(sent[0]), amplitudes).least_splitting_steps

        def finals_on(variant: Problem, tasks: Sequence[tuple[Play, np.ndarray]]) -> np.ndarray:
            equation = closed_equation(variant)
            ensemble = Ensemble(equation, equation.splitting, variant.duration, steps, self.workers)
            chain, finals = Chain(variant.line.stages(sent[0]), ensemble.grid), []
            turns = {id(play): self.turn_of_frames(variant, play)[:, None] for play in plays}
            for play, vector in tasks:
                states = equation.in_bare_basis(ensemble.forward(chain.forward(vector)[-1]).finals[0])
                finals.append(turns[id(play)] * self._on_register(variant, states))
            return np.array(finals)

        nominal = list(zip(plays, vectors, strict=True))
        before, after = finals_on(self._from_all_states(model), nominal), []
        for step in counted(_STEP * np.eye(count)):
            after.append(finals_on(self._cheap(self.device.spec_at(deviations[:count] + step)), nominal))
        nudges = np.array([self.distortion.slopes(each) for each in sent]).swapaxes(0, 1)
        nudged = [task for each in nudges for task in zip(plays, vectors + _STEP * each, strict=True)]
        after.extend(finals_on(model, nudged).reshape(len(nudges), *after[0].shape))

        change = (np.array(after) - before[..., register.essential]) / _STEP
        columns = (1j * before.conj().swapaxes(1, 2) @ change).swapaxes(0, 1)
        columns[..., register.essential, :] /= 2  # the adjoint below adds the other half
        generators = np.zeros((*columns.shape[:-1], register.size), complex)
        generators[..., register.essential] = columns
        return generators + generators.conj().swapaxes(-1, -2)

    def _distorted(self, pulse: Pulse, deviations: np.ndarray) -> Pulse:
        return self.distortion.applied(self.distortion.sent(pulse), deviations[len(self.device) :])

    def _from_all_states(self, model: Problem) -> Problem:
        """Return the model with every state of the register as an initial state."""
        states = model.eigensystem.vectors(np.array([model.space.index(ket) for ket in self.register.kets]))
        return replace(model, target=replace(model.target, basis=states, start=np.eye(self.register.size)))

    def _on_register(self, model: Problem, finals: np.ndarray) -> np.ndarray:
        return with_levels(model.gate_frame.of(finals), model.space.levels, self.register.levels)


def as_unitary(matrix: np.ndarray, register: Register) -> np.ndarray:
    """Return a unitary close to a play's matrix. The columns of the essential states change least."""
    unitary = np.empty_like(matrix)
    unitary[:, register.essential] = essential = nearest_isometry(matrix[:, register.essential])
    rest = np.linalg.qr(essential, mode="complete")[0][:, len(register.essential) :]
    if rest.size:
        unitary[:, register.guards] = rest @ nearest_isometry(rest.conj().T @ matrix[:, register.guards])
    return unitary
