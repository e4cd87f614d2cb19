"""Building the arrays of a spec."""

from dataclasses import replace

from qctrl_cli.controls import Pulse
from qctrl_cli.model.checks.consistency import refuse_inconsistent
from qctrl_cli.model.checks.memory import BASE_BYTES, BYTES_PER_STATE_ENTRY, require_memory
from qctrl_cli.model.checks.playable import refuse_unusable_lines
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.measured import bare_spec
from qctrl_cli.model.device.own_levels import own_levels
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.device.variant_specs import specs_beside_neighbours
from qctrl_cli.model.drives.shape import as_samples, default_shape
from qctrl_cli.model.drives.wiring import wire
from qctrl_cli.model.guard import guard_operator
from qctrl_cli.model.problem import Problem, drive_facts
from qctrl_cli.model.target import build_target
from qctrl_cli.spec import Spec
from qctrl_cli.waiting import phase


def build_problem(spec: Spec, shape: Pulse | None = None) -> Problem:
    """Build the arrays of a spec, in rad/ns and ns. Raises InputError if they are too large or contradict each other.

    `shape` is a zero pulse to take the place of the spec's own carriers and splines. It comes from a problem that
    was accepted, so a spec with a `shape` is not checked for ambiguities again.

    >>> from qctrl_cli.spec import load_spec
    >>> problem = build_problem(load_spec("x_gate.toml"))
    >>> problem.drift.array.shape, problem.target.states().shape
    ((4, 4), (4, 2))
    """
    problem = assemble(spec, shape)
    if shape is None:
        refuse_unusable_lines(problem)
    return with_neighbours(problem) if spec.has_idle_neighbours else problem


def with_neighbours(problem: Problem) -> Problem:
    """Return the problem with its device's neighbours idle beside it, whether or not its spec asks for them."""
    return replace(
        problem, neighbours=tuple(assemble(spec, problem.shape) for spec in specs_beside_neighbours(problem.spec))
    )


@phase("building the model")
def assemble(spec: Spec, shape: Pulse | None, *, gains_vary: bool = False) -> Problem:
    """Build one model, without any neighbours. If `gains_vary`, it is ready for shifts of the amplitudes."""
    space = Space(spec)
    dense_entries = 0 if spec.hamiltonian is None else space.size**2 / 2
    require_memory(spec.origin, BASE_BYTES + BYTES_PER_STATE_ENTRY * (space.size * len(space.allowed) + dense_entries))
    bare = bare_spec(spec, space)
    if spec.model.transmons:  # their circuits are fitted to the bare values
        space = Space(bare)
    drift = hamiltonian.drift(bare, space)
    own = own_levels(spec, space)
    is_turned = spec.gate.basis == "dressed" and not all(levels.is_as_written for levels in own)
    eigensystem = Eigensystem(drift, space.size, [levels.vectors for levels in own] if is_turned else ())
    target = build_target(spec, space, eigensystem)
    if shape is None:
        refuse_inconsistent(spec, space, own, eigensystem, target)
    guard = guard_operator(spec, space, eigensystem, space.levels)
    has_amplitude_noise = any(source.parameter == "amplitude" for source in spec.noise)
    channels, line = wire(bare, space, gains_vary=gains_vary or has_amplitude_noise)
    drives, bystanders = channels[: len(spec.drives)], channels[len(spec.drives) :]
    if shape is None:
        shape = default_shape(spec, drive_facts(drives, eigensystem, space), target.gate.size)
        if spec.controls.shape == "samples":
            shape = as_samples(spec, shape, line)
    return Problem(spec, space, drift, eigensystem, drives, guard, target, shape, shape, line, bystanders)
