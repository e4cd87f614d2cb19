"""Touchstone files, as scikit-rf writes them and as the format's specification allows them."""

import numpy as np
import pytest
import skrf
from support import write

from qctrl_cli.errors import InputError
from qctrl_cli.spec.formats.response import read_response

BAND = np.linspace(4, 6, 7)


def network(ports, unit="GHz", z0=50):
    random = np.random.default_rng(ports)
    frequency = skrf.Frequency.from_f(BAND, unit="GHz")
    frequency.unit = unit
    s = 0.2 * random.normal(size=(len(BAND), ports, ports, 2)) @ [1, 1j]
    return skrf.Network(frequency=frequency, s=s, z0=z0, name="line")


def saved(line, name, **options):
    return str(write(name, line.write_touchstone(return_string=True, **options)))


def assert_s21(path, expected):
    response = read_response(str(path))
    assert not response.is_step
    np.testing.assert_allclose([response.points, response.values], [BAND, expected], atol=1e-9)


@pytest.mark.parametrize("version", ["1.0", "2.0", "2.1"])
@pytest.mark.parametrize("ports", [2, 3, 4, 5])
@pytest.mark.parametrize(("form", "unit"), [("ri", "Hz"), ("ma", "MHz"), ("db", "GHz")])
def test_what_scikit_rf_writes_gives_its_s21(form, unit, ports, version):
    line = network(ports, unit)
    name = f"line.s{ports}p" if version == "1.0" else "line.ts"
    assert_s21(saved(line, name, form=form, version=version), line.s[:, 1, 0])


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("parameter", ["Z", "Y"])
def test_impedances_and_admittances_are_converted(parameter, version):
    line = network(2, z0=75)
    assert_s21(saved(line, "line.s2p", parameter=parameter, version=version, r_ref=75), line.s[:, 1, 0])


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_noise_data_is_skipped(version):
    line = network(2)
    line.set_noise_a(line.frequency, nfmin_db=np.ones(7), gamma_opt=np.full(7, 0.1j), rn=np.full(7, 20))
    assert_s21(saved(line, "amplifier.s2p", version=version), line.s[:, 1, 0])


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_perfect_match_in_decibels():
    line = network(2)
    line.s[:, 0, 0] = 0
    assert_s21(saved(line, "line.s2p", form="db"), line.s[:, 1, 0])


V2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n"
FULL = "{f} 0 0 {f} -1 9 9 0 0"


def rows(pattern, band=BAND):
    return "".join(pattern.format(f=frequency) + "\n" for frequency in band)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.s2p", "# ri\n" + rows(FULL + " ! remark")),
        ("a.s2p", "# saved on Monday\n#R 50 RI S GHZ\n" + rows(FULL)),
        ("a.s2p", "# GHz S RI R 50\n" + rows(FULL, BAND[::-1])),
        ("a.s2p", "# GHz S RI R 50\n" + rows(FULL).replace(".", ",")),
        ("a.s2p", "# GHz S RI R 50\n" + rows("{f} 0 0 {f} -1\n 9 9 0 0") + "4 1 0.5 20 0.4\n5 1 0.5 20 0.4\n"),
        ("a.txt", "! a cable\n# GHz S RI R 50\n" + rows(FULL)),
        ("a.ts", V2 + "[Two-Port Data Order] 12_21\n[Network Data]\n" + rows("{f}\n0 0 9 9\n{f} -1 0 0") + "[End]"),
        ("a.ts", V2 + "[Matrix Format] Lower\n[Network Data]\n" + rows("{f} 0 0 {f} -1 0 0")),
        ("a.ts", V2 + "[Matrix Format] Upper\n[Network Data]\n" + rows("{f} 0 0 {f} -1 0 0")),
        ("a.ts", V2 + "[Reference] 50\n75\n[Network Data]\n" + rows(FULL)),
        ("a.ts", V2 + "[Begin Information]\n[Maker] us\n1 2\n[End Information]\n[Network Data]\n" + rows(FULL)),
    ],
    ids=range(11),
)
def test_the_forms_of_the_specification(name, text, caplog):
    assert_s21(write(name, text), BAND - 1j)
    assert not caplog.text


@pytest.mark.parametrize(
    ("top", "warning"),
    [
        ("# GHz S RI R 50\n# MHz S MA R 50\n", "line 2 is a second option line"),
        (V2 + "[Number of Frequencies] 9\n", "may be cut short"),
    ],
)
def test_a_contradiction_gets_a_warning(top, warning, caplog):
    assert_s21(write("a.s2p", top + rows(FULL)), BAND - 1j)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", "# GHz S RI R 50\n" + rows("{f} 0 0"), "one port"),
        ("a.s2p", "# GHz S RI R 50\n" + rows(FULL) + "7 0 0 7 -1\n", "line 9: with 2 ports"),
        ("a.s2p", "# GHz S RI R 50\n3 0 0 3 -1 9 9 0\n" + rows(FULL), "line 2: with 2 ports"),
        ("a.s2p", "# GHz S RI R 50\n3 0 0 x -1 9 9 0 0\n" + rows(FULL), 'line 2, column 4: expected a number, got "x"'),
        ("a.s2p", "# GHz H RI R 50\n" + rows(FULL), "H parameters"),
        ("a.s2p", "# THz S RI R 50\n" + rows(FULL), "no option line"),
        ("a.ts", V2 + "[Mixed-Mode Order] D1,2 C1,2\n" + rows(FULL), "mixed-mode"),
        ("a.ts", V2, "no rows"),
    ],
    ids=range(8),
)
def test_faults_are_named(name, text, message):
    with pytest.raises(InputError, match=message):
        read_response(str(write(name, text)))
