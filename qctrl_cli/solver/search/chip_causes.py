"""Causes of a missed goal that lie in the chip: its idle neighbours, and its drift."""

from collections.abc import Iterator

from qctrl_cli.model import Problem
from qctrl_cli.model.checks.collisions import collisions
from qctrl_cli.model.device.hamiltonian import zz_rate
from qctrl_cli.solver.simulation.verify import Verified

# An effect is named as a cause if it explains this share of the infidelity.
_NOTABLE_SHARE = 0.25


def chip_causes(problem: Problem, verified: Verified) -> list[str]:
    """Return a message for each such cause, with the largest first."""
    found = sorted([*_neighbours(problem, verified), *_noise(problem, verified)], reverse=True)
    return [message for share, message in found if share > _NOTABLE_SHARE * verified.infidelity]


def _neighbours(problem: Problem, verified: Verified) -> Iterator[tuple[float, str]]:
    if verified.neighbours is None:
        return
    losses = verified.neighbours.losses
    name, total = max(losses, key=losses.__getitem__), sum(losses.values())
    collision = next((each.message for each in collisions(problem) if each.neighbour == name), None)
    if collision is None:
        space, rates = problem.space, _zz_rates(problem, name)
        partner = max(space.names, key=lambda qudit: abs(rates[qudit]))
        collision = (
            f"no transition of {name} is near a carrier, but its ZZ with {partner} is {1e6 * abs(rates[partner]):.0f} "
            "kHz. Try another gate.duration, a higher max_amplitude or another optimizer.seed."
        )
    yield (
        total,
        f"the neighbour {name}. Being flipped or entangled with the gate's qudits, it adds {losses[name]:.1e}, and all "
        f"the neighbours add {total:.1e}: {collision}",
    )


def _zz_rates(problem: Problem, name: str) -> dict[str, float]:
    model = next(model for model in problem.neighbours if name in model.space.names)
    return {qudit: zz_rate(model.eigensystem, model.space, name, qudit) for qudit in problem.space.names}


def _noise(problem: Problem, verified: Verified) -> Iterator[tuple[float, str]]:
    if problem.spec.noise and verified.noise_has_converged:
        added = verified.infidelity - verified.nominal_infidelity
        yield (
            added,
            f"the noise, which adds {added:.1e} to the mean. Tolerance takes time and drive, so raise gate.duration or "
            "max_amplitude, or else use smaller widths in [[noise]].",
        )
