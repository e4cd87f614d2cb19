import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import CONFIGS, ENDLESS, X_GATE, run, write

import qctrl_cli
from qctrl_cli.solver.search.ipopt import casadi as casadi_ipopt
from qctrl_cli.solver.search.ipopt.route import load_ipopt


@pytest.fixture
def route(monkeypatch):
    load_ipopt.cache_clear()
    yield lambda name: monkeypatch.setenv("QCTRL_IPOPT", name)
    load_ipopt.cache_clear()


def test_casadis_ipopt_finds_the_minimum_of_rosenbrocks_function_on_a_bound():
    lower, seen = np.tril_indices(2), []
    function = SimpleNamespace(objective=rosen, gradient=rosen_der, hessianstructure=lambda: lower)
    function.hessian = lambda x, _, factor: factor * rosen_hess(x)[lower]
    function.intermediate = lambda _mode, count, value, *_: seen.append((count, value)) or True
    problem = casadi_ipopt.BoundedProgram(n=2, m=0, problem_obj=function, lb=[-2, -2], ub=[0.5, 2])
    problem.add_option("print_level", 0)
    x, outcome = problem.solve(np.array([-1.2, 1]))
    assert (outcome["status"], x) == (0, pytest.approx([0.5, 0.25], abs=1e-6))
    assert seen[0] == (0, pytest.approx(24.2)) and len(seen) < 40


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.toml")))
def test_the_configs_meet_their_goals_on_casadis(name, route):
    route("casadi")
    assert qctrl_cli.optimize(CONFIGS / f"{name}.toml").status == "goal-met"
    assert load_ipopt() is casadi_ipopt.BoundedProgram


def test_casadis_takes_l_bfgs_and_stops_on_time(route, qctrl):
    route("casadi")
    assert qctrl("optimize", X_GATE, "--set=optimizer.hessian=limited-memory").code == 0
    assert qctrl("optimize", write("endless.toml", ENDLESS), "--set=optimizer.time_limit=0.2").code == 4


@pytest.mark.parametrize("option", ["no_such=1", "tol=1", "mu_strategy=no"])
def test_casadis_refuses_a_bad_option(option, route, qctrl):
    route("casadi")
    done = qctrl("optimize", X_GATE, f"--set=optimizer.ipopt.{option}")
    assert (done.code, "IPOPT refuses" in done.err) == (2, True)


def test_without_cyipopt_the_command_takes_casadis_and_records_it():
    write("cyipopt.py", "raise ImportError('not installed')")
    assert run("optimize", X_GATE).code == 0
    with h5py.File("x_gate.h5") as file:
        assert ("casadi_version" in file.attrs, "cyipopt_version" in file.attrs) == (True, False)


def test_a_cyipopt_that_cannot_be_stopped_is_passed_over_or_refused(route, monkeypatch, qctrl):
    monkeypatch.setitem(sys.modules, "cyipopt", SimpleNamespace(__version__="1.4.0"))
    route("cyipopt")
    done = qctrl("optimize", X_GATE)
    assert (done.code, "1.4.1 or newer" in done.err) == (1, True)
    route("")
    assert load_ipopt() is casadi_ipopt.BoundedProgram


def test_an_unknown_route_is_named(route, qctrl):
    route("ipopt")
    done = qctrl("optimize", X_GATE)
    assert (done.code, "QCTRL_IPOPT: 'ipopt'" in done.err) == (2, True)
