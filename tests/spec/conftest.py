import pytest

from qctrl_cli.errors import InputError
from qctrl_cli.spec import dump_spec, load_spec, parse_spec

ONE_QUDIT = """\
[[qudit]]
frequency = 4.8
self_kerr = 0.22

[gate]
name = "x"
duration = 40
"""

TWO_QUDITS = """\
[[qudit]]
name = "q5"
frequency = "5.06323 GHz"
self_kerr = "341.3 MHz"

[[qudit]]
name = "q3"
frequency = "5.17839 GHz"
anharmonicity = "-341.1 MHz"

[[coupling]]
qudits = ["q5", "q3"]
exchange = "1.995 MHz"

[gate]
name = "cnot"
duration = "0.25 µs"

[controls]
max_amplitude = "40 MHz"
"""


class Sample:
    """A spec on disk. Every load also checks that the dump reads back exactly."""

    def __init__(self, path, text):
        self.path, self.text = path, text
        self.write(text)

    def write(self, text):
        self.path.write_text(text, encoding="utf-8")
        return self

    def extended(self, text):
        return self.write(self.text + text)

    def load(self, *overrides):
        spec = load_spec(self.path, overrides)
        assert parse_spec(dump_spec(spec), origin="dump") == spec
        return spec

    def refusal(self, *overrides):
        with pytest.raises(InputError) as error:
            load_spec(self.path, overrides)
        return str(error.value)


@pytest.fixture
def single(tmp_path):
    return Sample(tmp_path / "single.toml", ONE_QUDIT)


@pytest.fixture
def pair(tmp_path):
    return Sample(tmp_path / "pair.toml", TWO_QUDITS)
