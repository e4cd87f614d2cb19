"""What makes large problems quick must stay within its stated error: fewer states, and single precision."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import CONFIGS, problem_of

from qctrl_cli import optimize
from qctrl_cli.dynamics import Splitting
from qctrl_cli.dynamics.splitting import SingleSplitting
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.gauss_newton import GaussNewton
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import converge, converge_in_time
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.pruning import spare_states, without_states

CHAIN = """
qudit = [
    { name = "a", frequency = 5.00, self_kerr = 0.30 },
    { name = "b", frequency = 5.13, self_kerr = 0.31 },
    { name = "c", frequency = 4.91, self_kerr = 0.33 },
]
coupling = [{ qudits = ["a", "b"], exchange = 0.003 }, { qudits = ["b", "c"], exchange = 0.003 }]
controls = { max_amplitude = 0.04, splines = 8 }
gate = { name = ["x", "sx", "x"], qudits = ["a", "b", "c"], duration = 40, basis = "dressed" }
"""


def drawn(seed, size=0.1, overrides=()):
    problem = problem_of(CHAIN, *overrides)
    variables = Variables(problem)
    vector = variables.to_vector(np.random.default_rng(seed).uniform(-size, size, len(variables)))
    return problem, problem.shape.with_vector(vector)


@pytest.mark.parametrize("error", [3e-2, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_states_are_left_out_within_the_error_that_was_asked_for(seed, error):
    problem, pulse = drawn(seed, 0.5)
    equation, signal = equation_of(problem), problem.signal(pulse)
    spare = spare_states(equation, signal, Workers(1), error)
    assert len(spare) >= 16 and ((problem.space.kets[spare] >= 2).sum(axis=1) >= 2).all()
    exact = converge_in_time(equation, signal, Workers(1), 1e-7)[0].finals[0]
    found = converge(equation, signal, Workers(1), 2 * error)[0].finals[0]
    assert not found[spare].any()
    assert np.linalg.norm(found - exact) / np.sqrt(8) < 2 * error


def test_no_state_is_left_out_that_a_resonant_drive_fills():
    problem, pulse = drawn(0, 3.0, [f"qudit.{name}.self_kerr=0" for name in "abc"])
    assert len(spare_states(equation_of(problem), problem.signal(pulse), Workers(1), 1e-3)) == 0


def test_the_gradient_is_exact_on_fewer_states_and_close_in_single_precision():
    problem, pulse = drawn(1, 0.5)
    whole = equation_of(problem)
    equation = without_states(whole, spare_states(whole, problem.signal(pulse), Workers(1), 1e-2))
    double, single = (Objective(problem, Splitting, 200, Workers(1), equation, rounding) for rounding in (0, 1))
    here, rough = double.evaluate(pulse.vector), single.evaluate(pulse.vector)
    gradient, direction = double.gradient(here), np.random.default_rng(0).normal(size=pulse.size)
    above, below = (double.evaluate(pulse.vector + sign * 1e-6 * direction).value() for sign in (1, -1))
    assert gradient @ direction == pytest.approx((above - below) / 2e-6, rel=1e-6)
    assert 0 < np.linalg.norm(rough.run.finals - here.run.finals, axis=1).max() < SingleSplitting.rounding(200)
    np.testing.assert_allclose(*(np.linalg.norm(each.run.finals, axis=1) for each in (rough, here)), rtol=1e-12)
    assert np.linalg.norm(single.gradient(rough) - gradient) < 1e-3 * np.linalg.norm(gradient)


def test_gauss_newton_with_several_blocks_of_columns_against_matrix_exponentials():
    """Nine columns take two blocks, of which the second is nearly empty. The result does not depend on the threads."""
    overrides = "qudit.a.essential_levels=3", "qudit.a.guard_levels=1", "qudit.b.essential_levels=3"
    text = CHAIN.replace('name = ["x", "sx", "x"], qudits = ["a", "b", "c"]', 'name = "qft", qudits = ["a", "b"]')
    text = text.replace('    { name = "c", frequency = 4.91, self_kerr = 0.33 },\n', "")
    problem = problem_of(text.replace(', { qudits = ["b", "c"], exchange = 0.003 }', ""), *overrides)
    equation, variables = equation_of(problem), Variables(problem)
    x, step = np.random.default_rng(2).uniform(-0.2, 0.2, (2, len(variables)))

    def final(x):
        states, system, count = equation.initial, equation.systems[0], 800
        for sample in problem.shape.with_vector(variables.to_vector(x)).on_grid(40 / count, count, (0.5,))[:, 0]:
            driven = sum(value * operator.dense() for value, operator in zip(sample, system.operators, strict=True))
            states = expm(-40j / count * (system.drift.dense() + driven + driven.conj().T)) @ states
        return states

    one, two = (GaussNewton(equation, variables, 300, Workers(threads))(x).infidelity for threads in (1, 2))
    assert np.array_equal(one, two)
    expected = 1 - abs(np.vdot(final(x), final(x + 1e-3 * step)) / 9) ** 2
    assert 1e-6 * np.sum((one @ step) ** 2) / 2 == pytest.approx(expected, rel=0.02)


def test_far_more_splines_than_the_gate_needs_do_not_hold_the_search_up():
    result = optimize(CONFIGS / "swap3.toml", overrides=["controls.splines=140", "optimizer.max_iterations=25"])
    assert result.status == "goal-met"
