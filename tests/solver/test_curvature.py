import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import PAIR, X_GATE, problem_of

from qctrl_cli.dynamics import Splitting
from qctrl_cli.matrix import Matrix
from qctrl_cli.solver.objective.curvature import Bfgs
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.gauss_newton import GaussNewton
from qctrl_cli.solver.objective.linear.damped import Damped
from qctrl_cli.solver.objective.linear.dense import Cholesky, Dense
from qctrl_cli.solver.objective.linear.hessian import Addition
from qctrl_cli.solver.objective.linear.in_time import InTime
from qctrl_cli.solver.objective.newton import newton_step
from qctrl_cli.solver.objective.penalized import PenalizedObjective
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.ipopt.run import descend
from qctrl_cli.solver.search.plan import Plan

FLUX = '[[drive]]\nqudit = "a"\n[[drive]]\nqudit = "b"\ntype = "flux"\n'
NOISE = '[[noise]]\nparameter = "amplitude"\nwidth = 0.2\npoints = 2\n'


def function_of(problem, steps=300):
    return PenalizedObjective(Objective(problem, Splitting, steps, Workers(1)), Variables(problem), 1.0)


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        (PAIR, []),
        (PAIR + FLUX, ["gate.basis=dressed", "gate.virtual_z=true"]),
        (PAIR + NOISE, ["gate.name=default", "gate.from_state=0,1", "gate.to_state=1,1"]),
    ],
    ids=["gate", "flux and virtual Z", "noisy transfer"],
)
def test_gauss_newton_is_the_hessian_of_the_distance_from_the_present_result(text, overrides):
    """Were the target what the pulse does now, J1 would be ½ sᵀ G s for a small step s."""
    problem = problem_of(text, *overrides)
    function, random = function_of(problem), np.random.default_rng(0)
    x, step = random.uniform(-0.3, 0.3, (2, len(function.variables)))
    equation = function.objective.equation
    found = GaussNewton(equation, function.variables, 300, Workers(1))(x).infidelity

    def distance(here, there):
        def infidelity(phases):
            turned = np.exp(1j * problem.target.kets @ phases) - 1
            moved = there + problem.target.basis @ (turned[:, None] * (problem.target.basis.conj().T @ there))
            return 1e6 * (1 - abs(np.vdot(here, moved) / here.shape[1]) ** 2)

        return 1e-6 * (minimize(infidelity, [0, 0]).fun if problem.target.free_phases else infidelity(np.zeros(2)))

    here, there = (equation.in_bare_basis(function.at(at).evaluation.run.finals) for at in (x, x + 1e-3 * step))
    expected = equation.weights @ list(map(distance, here, there))
    assert 1e-6 * np.sum((found @ step) ** 2) / 2 == pytest.approx(expected, rel=0.02)


def test_rows_that_are_left_out_are_negligible():
    problem = problem_of(PAIR, "gate.duration=200", "controls.splines=12", "qudit.a.guard_levels=3")
    function = function_of(problem)
    x = np.random.default_rng(0).uniform(-0.1, 0.1, len(function.variables))
    gauss_newton = GaussNewton(function.objective.equation, function.variables, 400, Workers(1))
    whole = np.sum(gauss_newton(x).infidelity ** 2, dtype=float)
    lost = 1 - np.sum(gauss_newton(x, 1e-3 * whole).infidelity ** 2, dtype=float) / whole
    assert 0 < lost <= 1e-3


@pytest.mark.parametrize("limit", ["max_amplitude", "max_coefficient"])
def test_the_step_that_looks_ahead_keeps_to_a_limit_that_the_plain_one_breaks(limit):
    problem = problem_of(X_GATE.read_text(), "controls.max_amplitude=default", f"controls.{limit}=10MHz")
    function = function_of(problem)
    function.limits.weight, function.has_met_limits = 1e4, True
    point = function.at(np.full(len(function.variables), 0.3))
    smooth = 0.01 * np.eye(len(point.x))

    def excess(step):
        pulse = problem.shape.with_vector(function.variables.to_vector(point.x + step))
        size = pulse.waveforms[0].peak if limit == "max_amplitude" else abs(pulse.vector).max()
        return size / (2 * np.pi * 0.01) - 1

    ahead = newton_step(Dense(smooth, Workers(1)), point)
    assert excess(-np.linalg.solve(smooth, point.gradient)) > 1 and abs(excess(ahead)) < 0.05
    assert ahead @ point.gradient < 0


@pytest.mark.parametrize("size", [1, 63, 200, 1700])
def test_cholesky_by_blocks_solves_as_lapack_does_on_any_number_of_threads(size):
    random = np.random.default_rng(size)
    rows, right = random.normal(size=(20, size)), random.normal(size=size)
    matrix = rows.T @ rows + np.diag(random.uniform(0.01, 1, size))
    one, two = (Cholesky(matrix.copy(), Workers(threads)).solve(right) for threads in (1, 2))
    np.testing.assert_allclose(one, np.linalg.solve(matrix, right), rtol=1e-6, atol=1e-9)
    assert np.array_equal(one, two)
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(-matrix, Workers(1))


@given(st.integers(1, 400), st.integers(1, 12), st.integers(0, 3), st.integers(1, 90), st.integers(0, 2**32))
def test_both_forms_of_the_damped_matrix_solve_as_its_formula_does(size, squares, wide, reach, seed):
    random = np.random.default_rng(seed)
    seen, phases = (random.normal(size=(count, size)).astype(np.float32) for count in (squares, 2))
    times, diagonal = np.round(random.uniform(0, 6, size), 1), random.uniform(0.1, 1, size)
    order = np.argsort(times, kind="stable")
    blocks = []
    for first in random.integers(size, size=4):
        numbers = random.permutation(order[first : first + reach])
        rows = random.normal(size=(3, len(numbers)))
        blocks.append((numbers, rows.T @ rows))
    addition = Addition(blocks, random.normal(size=(wide, size)), random.uniform(0, 1, size))
    bending = np.zeros((size, size))
    bending[order[1:], order[:-1]] = bending[order[:-1], order[1:]] = 0.04
    sparse = Matrix(size, *np.nonzero(bending), bending[bending != 0])
    damped = Damped(seen, phases, 0.7, 0.2, times, diagonal, sparse)

    gram, unseen = (part.astype(float).T @ part for part in (seen, phases))
    smooth = 0.7 * (gram + 0.2 * np.exp(-abs(times[:, None] - times)) * (gram + unseen)) + np.diag(diagonal) + bending
    right = random.normal(size=size)
    expected = np.linalg.solve(smooth + np.array([addition.times(unit) for unit in np.eye(size)]), right)
    dense = Dense(np.zeros((size, size)), Workers(1))
    damped.fill(dense.matrix, Workers(1))
    for form, tolerance in (dense, 1e-4), (InTime(damped, lambda: None), 1e-6):
        np.testing.assert_allclose(form.factor(addition)(right), expected, atol=tolerance * abs(expected).max())
        np.testing.assert_allclose(form.diagonal, smooth.diagonal(), rtol=1e-5)


def test_ipopt_takes_the_step_of_the_dense_matrix():
    function = function_of(problem_of(PAIR))
    random = np.random.default_rng(0)
    x, rows = random.uniform(-0.05, 0.05, len(function.variables)), random.normal(size=(300, len(function.variables)))
    expected, iterates = x - np.linalg.solve(rows.T @ rows, function.at(x).gradient), []
    descend(function, x, Bfgs(rows.T @ rows, Workers(1)), lambda point, count, _: iterates.append(point.x) or count < 1)
    assert abs(expected - x).max() > 1e-4
    np.testing.assert_allclose(iterates[1], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("overrides", "hessian"),
    [
        ([], "gauss-newton"),
        (["qudit.b.guard_levels=100"], "bfgs"),
        (["controls.splines=500"], "gauss-newton"),
        (["controls.splines=2000"], "gauss-newton"),
        (["qudit.b.guard_levels=100", "controls.splines=500"], "limited-memory"),
        (["qudit.b.guard_levels=100", "optimizer.hessian=gauss-newton"], "gauss-newton"),
    ],
)
def test_the_choice_of_curvature(overrides, hessian):
    assert Plan(problem_of(PAIR, "qudit.b.self_kerr=0", *overrides)).hessian == hessian
