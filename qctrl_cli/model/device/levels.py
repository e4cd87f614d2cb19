"""The same device with more guard levels."""

import math
from collections.abc import Mapping
from dataclasses import replace

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device import ladders
from qctrl_cli.model.guard import guard_operator
from qctrl_cli.model.problem import Problem
from qctrl_cli.model.variants import on_spec
from qctrl_cli.spec import Qudit, Spec, limits


def extensible_qudits(problem: Problem) -> list[str]:
    """Name the qudits whose higher levels are known: all of a built-in model, and any oscillators among matrices."""
    names = (qudit.name for qudit in problem.spec.qudits if _converges_further(qudit))
    return [name for name in names if _with_larger_matrices(problem.spec, name, 1) is not None]


def _converges_further(qudit: Qudit) -> bool:
    """Tell whether a circuit can still be diagonalized with as many levels as a check may ask for."""
    try:
        return qudit.circuit is None or bool(qudit.circuit.levels(3 * qudit.levels))
    except ValueError:
        return False


def truncated_qudits(problem: Problem) -> list[str]:
    """Name the qudits that have more levels than the model. One with no guard level is taken to be exact."""
    return [qudit.name for qudit in problem.spec.qudits if qudit.guard_levels and problem.spec.optimizer.verify_levels]


def adjustable_qudits(problem: Problem) -> list[str]:
    """Name the qudits to which the search may add levels, as the spec neither gives their number nor relies on it."""
    spec = problem.spec
    fixed = {source.qudit for source in spec.noise if source.pattern}
    for qudit, operator in ((table.qudit, table.operator) for table in spec.drives + spec.jumps):
        if operator is not None:
            fixed |= {qudit} if operator.size < problem.space.size else {*problem.space.names}
    free = (qudit.name for qudit in spec.qudits if not qudit.gives("guard_levels") and qudit.name not in fixed)
    return [] if spec.hamiltonian is not None else list(free)


def fits(problem: Problem, added: Mapping[str, int]) -> bool:
    """Tell whether the model stays within the limit on its size with these further levels."""
    sizes = (count + added.get(name, 0) for name, count in zip(problem.space.names, problem.space.levels, strict=True))
    return math.prod(sizes) <= limits.MAX_DIMENSION


def growth_of_level_checks(problem: Problem) -> float:
    """Return the factor by which one more level multiplies the states: on all qudits, or if too large, on one."""
    factors = [1 + 1 / count for count in problem.space.levels]
    if fits(problem, dict.fromkeys(problem.space.names, 1)):
        return math.prod(factors)
    return max(factors) if truncated_qudits(problem) else 0.0


def with_more_levels(problem: Problem, added: Mapping[str, int]) -> Problem:
    """Return the variant with these further levels, which must be those of extensible qudits."""
    spec = problem.spec
    for name, count in added.items():
        larger = _with_larger_matrices(spec, name, count)
        assert larger is not None, name
        spec = larger
    # A check may exceed the limit on a spec's size, so such a spec is not validated.
    spec = spec.model_copy(update={"qudits": spec.qudits}) if fits(problem, added) else spec
    return on_spec(problem, spec)


def with_two_truncations(problem: Problem, added: Mapping[str, int]) -> Problem:
    """Return a model whose figures are the mean of the problem's own and those with more levels.

    The leakage weighs each added level as it does the problem's top one, which holds that level down too.
    """
    larger, levels = with_more_levels(problem, added), problem.space.levels
    guard = guard_operator(problem.spec, larger.space, larger.eigensystem, levels)
    return replace(larger, guard=guard, truncations=(larger.space.levels, levels))


def levels_beyond(problem: Problem, spec: Spec) -> dict[str, int]:
    """Count, by qudit, the levels that another spec of the same device has beyond the problem's."""
    pairs = zip(spec.qudits, problem.space.levels, strict=True)
    return {qudit.name: qudit.levels - levels for qudit, levels in pairs if qudit.levels > levels}


def _with_larger_matrices(spec: Spec, name: str, added: int) -> Spec | None:
    """Give one qudit more levels in every table, or return None if a matrix does not tell them. Nothing is checked."""
    place, levels = [qudit.name for qudit in spec.qudits].index(name), [qudit.levels for qudit in spec.qudits]
    hamiltonian, drives = spec.hamiltonian, list(spec.drives)
    if hamiltonian is not None:
        if (drift := ladders.extended(hamiltonian.drift, levels, place, added)) is None:
            return None
        hamiltonian = hamiltonian.resolved(drift=drift)

    def where(operator: Matrix, qudit: str) -> tuple[list[int], int] | None:
        if operator.size == math.prod(levels):
            return levels, place
        return ([levels[place]], 0) if qudit == name else None

    for number, drive in enumerate(drives):
        if drive.operator is not None and (axis := where(drive.operator, drive.qudit)):
            if (operator := ladders.extended(drive.operator, *axis, added)) is None:
                return None
            drives[number] = drive.resolved(operator=operator)
    jumps = list(spec.jumps)
    for number, jump in enumerate(jumps):
        if axis := where(jump.operator, jump.qudit):
            operator = ladders.extended(jump.operator, *axis, added) or ladders.padded(jump.operator, *axis, added)
            jumps[number] = jump.resolved(operator=operator)
    qudits = list(spec.qudits)
    qudits[place] = qudits[place].resolved(guard_levels=qudits[place].guard_levels + added)
    noise = tuple(
        source.resolved(pattern=source.pattern + source.pattern[-1:] * added)
        if source.pattern and source.qudit == name
        else source
        for source in spec.noise
    )
    tables = {"qudits": tuple(qudits), "hamiltonian": hamiltonian, "drives": tuple(drives), "noise": noise}
    return spec.unchecked(**tables, jumps=tuple(jumps))
