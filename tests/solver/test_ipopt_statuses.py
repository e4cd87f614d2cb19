"""What the user is told for each way in which IPOPT can end. None of them may pass for a minimum that is none."""

import json

import pytest
from support import CONFIGS, QUBIT, X_GATE, write

from qctrl_cli.solver.search.ipopt import run
from qctrl_cli.solver.search.ipopt.route import load_ipopt

# Its goal is a minimum, which lies near 1.2e-2.
LOSSY = CONFIGS / "lossy_transfer.toml"
# Every status of IpReturnCodes_inc.h that ends a search with a pulse, and one that IPOPT does not have.
TOLD = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -11: "Invalid_Problem_Definition",
    -13: "Invalid_Number_Detected",
    -100: "Unrecoverable_Exception",
    -101: "NonIpopt_Exception_Thrown",
    -199: "Internal_Error",
    77: "unknown",
}


@pytest.fixture
def ipopt(monkeypatch):
    """Put the real IPOPT behind a front that refuses some options, or ends each run early with a given status."""

    def install(status=None, refused=()):
        class Front:
            def __init__(self, **arguments):
                self._real = load_ipopt()(**arguments)

            def add_option(self, key, value):
                if key in refused:
                    raise TypeError(key)
                self._real.add_option(key, value)

            def solve(self, start):
                if status is None:
                    return self._real.solve(start)
                self._real.add_option("max_iter", 2)
                x, outcome = self._real.solve(start)
                return x, {"status": status if outcome["status"] == -1 else outcome["status"]}

        monkeypatch.setattr(run, "load_ipopt", lambda: Front)

    return install


@pytest.mark.parametrize("status", TOLD)
def test_no_status_makes_a_minimum_of_a_slope(status, ipopt, qctrl):
    ipopt(status)
    done = qctrl("optimize", LOSSY, "--json", "--set=optimizer.restarts=0")
    assert (done.code, done.json["status"]) == (3, "goal-missed")
    cause = done.json["notes"][0]
    assert cause.startswith("Likely cause") and f"status {status}, {TOLD[status]}" in cause
    assert ("Raise the limit in [optimizer.ipopt]" in cause) == (status in (-1, -4, -5))


@pytest.mark.parametrize(
    ("status", "code", "words"), [(-102, 1, "out of memory"), (-12, 1, "cannot run with qctrl's options")]
)
def test_a_fault_of_the_machine_is_an_error(status, code, words, ipopt, qctrl):
    ipopt(status)
    done = qctrl("optimize", LOSSY)
    assert (done.code, words in done.err, "Traceback" in done.err) == (code, True, False)


def test_a_stop_that_the_search_asked_for_is_no_news(qctrl):
    done = qctrl("optimize", X_GATE, "--json")
    assert done.code == 0 and "IPOPT" not in json.dumps(done.json["notes"])


@pytest.mark.parametrize(
    "option", ["diverging_iterates_tol=1e-3", "tol=1e3 dual_inf_tol=1e3 compl_inf_tol=1e3", "tiny_step_tol=1e3"]
)
def test_options_that_stop_the_real_ipopt_early_are_named(option, qctrl):
    flags = [f"--set=optimizer.ipopt.{each}" for each in option.split()]
    done = qctrl("optimize", LOSSY, "--set=optimizer.restarts=0", *flags)
    assert done.code == 3 and "IPOPT's options" in done.err and f"Remove {option.split('=')[0]}" in done.err


def test_a_failure_ends_the_search_without_restarts(ipopt, qctrl):
    ipopt(-199)
    done = qctrl("optimize", X_GATE, "--json", "--set=optimizer.target_infidelity=1e-9")
    assert done.code == 3 and done.json["iterations"] < 10 and "a failure of IPOPT" in done.json["notes"][0]


def test_success_at_a_vanishing_gradient_is_a_minimum(qctrl):
    """A π pulse needs 10 ns, so the best one in 7 ns is the one with every coefficient at its bound."""
    bounded = "controls.max_amplitude=default", "controls.max_coefficient=20MHz", "gate.duration=7"
    flags = [f"--set={each}" for each in (*bounded, "qudit.q.t1=20ns", "solver.equation=lindblad")]
    strict = qctrl("optimize", write("q.toml", QUBIT), "--json", *flags)
    early = qctrl("optimize", "q.toml", "--json", "--force", *flags, "--set=optimizer.ipopt.tol=1e-6")
    assert (strict.code, early.code) == (0, 0)
    assert early.json["infidelity"] == pytest.approx(strict.json["infidelity"], rel=1e-3)


def test_a_refused_option_that_the_search_needs_is_an_error(ipopt, qctrl):
    ipopt(refused=["bound_relax_factor"])
    done = qctrl("optimize", X_GATE)
    assert done.code == 1 and "refuses bound_relax_factor" in done.err


def test_a_refused_option_for_speed_is_a_warning(ipopt, qctrl):
    ipopt(refused=["mumps_scaling"])
    run._warn_of_refused_option.cache_clear()
    done = qctrl("optimize", X_GATE)
    assert done.code == 0 and done.err.count("refuses the option mumps_scaling") == 1
