"""Specs of the same device under other approximations."""

from math import tau

from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Spec
from qctrl_cli.spec.chip.neighbours import frames_agree

# A neighbour is simulated in the rotating-wave approximation if the phase that this misses of its ZZ coupling over
# the gate, squared, is below this share of the goal.
_NEGLIGIBLE_SHARE = 0.01


def with_model(spec: Spec, *, rotating_wave: bool | None = None, transmons: bool | None = None) -> Spec:
    """Change these keys of [model]. One that is not given keeps its value, even where its default would follow."""
    model = spec.model.resolved(
        rotating_wave=spec.has_rotating_wave if rotating_wave is None else rotating_wave,
        transmons=spec.model.transmons if transmons is None else transmons,
    )
    return spec.unchecked(model=model)


def has_rotating_wave_twin(spec: Spec) -> bool:
    """Tell whether a spec of the laboratory frame would be nearly the same in the rotating-wave approximation.

    That holds for oscillators and transmons whose coupled qudits share a frame, but not for a fluxonium or a matrix.
    """
    return (
        not spec.has_rotating_wave
        and spec.hamiltonian is None
        and all(drive.operator is None for drive in spec.drives)
        and all(qudit.el is None and qudit.rotating_frequency for qudit in spec.qudits)
        and frames_agree(spec.qudits, spec.couplings)
    )


def spec_beside(spec: Spec, name: str) -> Spec:
    """Return the spec with one neighbour, for its closed system without noise.

    Nothing drives a neighbour, so one guard level shows its collisions, unless the device gives it another number.
    """
    beside = closed_and_quiet(spec.beside(name))
    qudits = tuple(
        qudit.resolved(guard_levels=1) if qudit.name == name and not qudit.gives("guard_levels") else qudit
        for qudit in beside.qudits
    )
    fits_old_levels = beside.hamiltonian is not None or any(drive.operator for drive in beside.drives)
    return beside if fits_old_levels else beside.unchecked(qudits=qudits)


def specs_beside_neighbours(spec: Spec) -> list[Spec]:
    """Return the spec without its neighbours, and then with each of them. The list is empty if there are none.

    Only the differences between these models count, so they make the rotating-wave approximation wherever that
    changes no neighbour's effect, even if the spec does not. It does change that of a neighbour behind a coupler.
    """
    if not spec.neighbours:
        return []
    specs = [closed_and_quiet(spec.beside()), *(spec_beside(spec, name) for name in spec.neighbours)]
    has_couplers = any(len(each.qudits) > len(spec.qudits) + 1 for each in specs)
    if has_couplers or not all(map(has_rotating_wave_twin, specs)):
        return specs
    twins = [with_model(each, rotating_wave=True) for each in specs]
    missed = max(
        abs(exact - approximate)
        for name, own, twin in zip(spec.neighbours, specs[1:], twins[1:], strict=True)
        for exact, approximate in zip(_zz_rates(own, name), _zz_rates(twin, name), strict=True)
    )
    is_negligible = (tau * missed * spec.gate.duration / 4) ** 2 < _NEGLIGIBLE_SHARE * spec.optimizer.target_infidelity
    return twins if is_negligible else specs


def closed_and_quiet(spec: Spec) -> Spec:
    """Return the spec of the closed system without noise."""
    return spec.unchecked(noise=(), jumps=(), solver=spec.solver.resolved(equation="schroedinger"))


def _zz_rates(spec: Spec, name: str) -> list[float]:
    """Return the ZZ rates between one qudit and each of the gate's in GHz, taking all values for bare ones."""
    space = Space(spec)
    eigensystem = Eigensystem(hamiltonian.drift(spec, space), space.size)
    return [hamiltonian.zz_rate(eigensystem, space, name, other) for other in spec.gate.qudits]
