"""Lines that do nothing, or next to nothing, to a signal."""

import numpy as np
import pytest
from support import QUBIT, write

import qctrl_cli
from qctrl_cli.controls import Output, Response

INSTRUMENT = ["instrument.rate=1", "instrument.intermediate_frequency=0.1"]


def optimized(*overrides):
    return qctrl_cli.optimize(write("q.toml", QUBIT), overrides=[*INSTRUMENT, *overrides])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "first", "values"),
    [("time_ns,step", 0, "0.4"), ("time_ns,step", -3, "-1"), ("frequency_ghz,db,deg", 1, "-20,35")],
)
def test_a_flat_response_is_the_same_as_none(header, first, values):
    write("flat.csv", "\n".join([header, *(f"{first + point},{values}" for point in range(9))]))
    flat, bare = optimized("instrument.response=flat.csv"), optimized()
    assert flat.status.is_met and flat.infidelity == bare.infidelity
    np.testing.assert_array_equal(flat.pulse.vector, bare.pulse.vector)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", ["instrument.bandwidth=100GHz", "instrument.response=fast.csv"])
def test_a_line_too_fast_to_have_a_tail_is_optimized(line):
    write("fast.csv", "time_ns,step\n0,0\n0.01,1\n1,1\n2,1\n3,1\n")
    assert optimized(line).status.is_met


def kernel_of_step(times):
    return Output(1.0, response=Response(True, times, (0.5, 0.8, 1, 1, 1))).kernel


def test_a_record_that_starts_late_does_not_act_before_its_step():
    kernel = kernel_of_step((0.1, 1, 3, 10, 30))
    assert abs(kernel(np.linspace(-2, -0.51, 20))).max() < 1e-12


def test_a_first_time_that_is_zero_but_for_rounding_is_zero():
    lags = np.linspace(-2, 5, 71)
    np.testing.assert_allclose(
        kernel_of_step((-1e-15, 1, 2, 3, 4))(lags), kernel_of_step((0, 1, 2, 3, 4))(lags), atol=1e-9
    )
