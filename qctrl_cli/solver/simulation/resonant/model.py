"""A problem with only its terms near resonance. No reported figure comes from it: those are the full model's."""

from dataclasses import dataclass, fields

import numpy as np

from qctrl_cli.controls import Chain, Gain, Grid, Mixer, Outline, Pulse, Signal, Splines
from qctrl_cli.model import Problem
from qctrl_cli.solver.simulation.resonant.terms import ResonantTerms


@dataclass(frozen=True, kw_only=True)
class ResonantProblem(Problem):
    """A simulation can take this in place of `full`. Its channels are those of the resonant terms."""

    full: Problem
    terms: ResonantTerms
    cuts_levels: bool

    def chain(self, grid: Grid) -> Chain:
        return Chain((self.terms.envelopes,), grid)

    def outline_at(self, amplitudes: np.ndarray) -> Outline:
        return self.terms.envelopes.outline(self.shape.outline_at(amplitudes))

    def signal(self, pulse: Pulse) -> Signal:
        reaches = np.array([drive.reach for drive in self.drives])
        return Signal(pulse.vector, (self.terms.envelopes,), self.outline_at(reaches))


def has_resonant_model(problem: Problem) -> bool:
    """Tell whether all that reaches the qudits is microwave tones with smooth envelopes."""
    return (
        all(isinstance(waveform, Splines) and not waveform.is_real for waveform in problem.shape.waveforms)
        and all(isinstance(stage, Gain | Mixer) for stage in problem.line.shared)
        and all(drive.reach for drive in problem.drives)
        and not (problem.line.outputs or problem.neighbours or problem.truncations)
    )


def resonant_problem(problem: Problem, levels: np.ndarray | None = None) -> ResonantProblem:
    """Return the resonant model, on this many `levels` of each qudit or else on all."""
    levels = np.array(problem.space.levels) if levels is None else levels
    own = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    cuts_levels = tuple(levels) != problem.space.levels
    return ResonantProblem(**own, full=problem, terms=ResonantTerms(problem, levels), cuts_levels=cuts_levels)
