"""The real-time filter in each vendor's convention must do to a signal what the spec's filter does."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import qctrl_cli

STEP = np.full(400, 0.1)
# These stages, each a zero and a pole, undo an overshoot, an undershoot and a bias tee.
OVERSHOOT, UNDERSHOOT, BIAS_TEE = (0.975, 0.9757), (0.9, 0.895), (0.99995, 1.0)


@pytest.fixture
def exported(qctrl):
    """Export a flux pulse behind a filter. Give its settings, the warnings, and what the spec's makes of a step."""

    def export(model, stages, echo=(0.98, 0.0, 0.02), rate=1):
        zeros, poles = np.transpose(stages)
        taps, denominator = np.convolve(np.poly(zeros), echo), np.poly(poles)
        spec = {
            "qudit": [{"name": "q", "frequency": 5, "guard_levels": 0}],
            "drive": [{"type": "flux", "filter": {"feedforward": [*taps], "feedback": [*-denominator[1:]]}}],
            "instrument": {"model": model, "rate": rate, "full_scale": 0.2},
            "gate": {"name": "z", "duration": 20},
            "optimizer": {"max_iterations": 1, "restarts": 0},
        }
        qctrl_cli.optimize(spec, "z.h5")
        done = qctrl("export", "z.h5", "-o", "z.json", "--json")
        content = json.loads(Path("z.json").read_text())
        line = content["line"] if "line" in content else content["library"]["lines"]["q_flux"]
        assert line["filter_in_spec"]["feedforward"] == pytest.approx(taps)
        about_filter = " ".join(text for text in done.json["warnings"] if text.startswith("the filter"))
        return line["filter"], about_filter, signal.lfilter(taps, denominator, STEP)

    return export


def test_a_qcm_takes_the_settings_and_its_own_simulation_gives_the_filter(exported):
    qblox = pytest.importorskip("qblox_instruments", reason="qblox-instruments is in the extra 'test'")
    from qblox_instruments.simulations import predistortions

    settings, warning, expected = exported("qblox-qcm", [OVERSHOOT, UNDERSHOOT])
    output = STEP
    for stage in range(4):
        if settings[f"exp{stage}_config"] == "enabled":
            values = settings[f"exp{stage}_amplitude"], settings[f"exp{stage}_time_constant"]
            output = predistortions.exponential_overshoot_correction(output, *values)
    np.testing.assert_allclose(predistortions.fir_correction(output, settings["fir_coeffs"]), expected, rtol=1e-9)
    assert not warning
    cluster = qblox.Cluster("offline", dummy_cfg={1: qblox.ClusterType.CLUSTER_QCM})
    try:
        for key, value in settings.items():
            cluster.module1.parameters[f"out0_{key}"].validate(value)
    finally:
        cluster.close()


@pytest.mark.parametrize(("last", "tolerance"), [(UNDERSHOOT, 1e-9), (BIAS_TEE, 5e-4)])
def test_an_opx_plus_gets_one_pole_for_each_stage(last, tolerance, exported):
    settings, warning, expected = exported("opx+", [OVERSHOOT, last])
    output = signal.lfilter(settings["feedforward"], [1], STEP)
    for pole in settings["feedback"]:
        output = signal.lfilter([1], [1, -pole], output)
    np.testing.assert_allclose(output, expected, rtol=tolerance)
    assert max(settings["feedback"]) < 1 and ("fades in about 1 ms" in warning) == (last == BIAS_TEE)


@pytest.mark.parametrize("rate", [1, 2])
def test_an_lf_fem_gets_the_step_response_that_the_filter_undoes(rate, exported):
    settings, warning, expected = exported("opx1000-lf", [OVERSHOOT, UNDERSHOOT, BIAS_TEE], rate=rate)
    # The line is dc_gain + Σ A s / (s + 1/τ). Its inverse is simulated in continuous time.
    amplitudes, times = np.transpose(settings["exponential"])
    numerator, denominator = signal.invres(
        -amplitudes / times, -1 / times, [settings["exponential_dc_gain"] + amplitudes.sum()], tol=1e-9
    )
    undone = 0.1 * signal.step((denominator, numerator), T=np.arange(1601) / 4)[1][2 // rate :: 4 // rate][:400]
    output = signal.lfilter(settings["feedforward"][:: 2 // rate], [1], undone)
    np.testing.assert_allclose(output, expected, rtol=1e-4)
    assert settings["exponential_dc_gain"] == 0 and "not sample for sample" in warning

    schema = pytest.importorskip("qm.program._qua_config_schema", reason="qm-qua is in the extra 'test'")
    assert not schema.AnalogOutputFilterDefSchema().validate(settings)


@pytest.mark.parametrize(
    ("model", "stages", "cause"),
    [
        ("qblox-qcm", [OVERSHOOT, BIAS_TEE], "bias tee"),
        ("qblox-qcm", [(0.5, 0.51)], "6 ns or more"),
        ("opx+", [(0.5 + 0.1j, 0.5 + 0.11j), (0.5 - 0.1j, 0.5 - 0.11j)], "complex poles"),
        ("opx+", [(0.1 * n, 0.101 * n) for n in range(1, 5)], "has 4 poles, and this instrument has room for 3"),
    ],
)
def test_a_filter_that_does_not_fit_is_not_approximated(model, stages, cause, exported):
    settings, warning, _ = exported(model, stages)
    assert settings is None and cause in warning
