from pathlib import Path

import pytest
from support import ROOT

from qctrl_cli import read_pulse

# A stored pulse, so that nothing is optimized.
PULSE = ROOT / "tests" / "promises" / "version-1.h5"


def test_anharmonicity_moves_as_the_key_does(qctrl):
    qudit = read_pulse(PULSE).spec.qudits[0]
    command = "scan", PULSE, "--parameter=anharmonicity", f"--qudit={qudit.name}", "--range=-10MHz:40MHz", "--points=2"
    scan = qctrl(*command, "--json", "-o", "scan.svg").json
    assert (scan["parameter"], scan["shift_ghz"]) == ("anharmonicity", [-0.01, 0.04])
    for shift, found in zip(scan["shift_ghz"], scan["pulses"][0]["infidelity"], strict=True):
        changed = qctrl("simulate", PULSE, f"--set=qudit.0.anharmonicity={shift - qudit.self_kerr}", "--json")
        assert found == pytest.approx(changed.json["infidelity"], rel=0.02)
    label = f"anharmonicity of {qudit.name}, from nominal (MHz)"
    assert label in Path("scan.svg").read_text("utf-8")
    assert label in qctrl(*command).out
    assert "not used by anharmonicity" in qctrl(*command, "--pattern=0,1").err


def test_an_unknown_parameter_lists_it_among_the_choices(solved, qctrl):
    assert "anharmonicity, self_kerr" in qctrl("scan", solved("x_gate"), "--parameter=alpha").err
