import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT

import qctrl_cli

sys.path.append(str(ROOT / "examples"))  # for the practice laboratory


@pytest.fixture(scope="session")
def x_designed(tmp_path_factory):
    """A folder with the 12 ns X gate, and with its calibration as it waits for the first counts."""
    folder = tmp_path_factory.mktemp("x")
    qctrl_cli.optimize(ROOT / "examples" / "fast_x.toml", folder / "x.h5")
    qctrl_cli.calibrate(folder / "x.h5", output=folder / "begun")
    return folder


@pytest.fixture
def x(x_designed, in_empty_folder):
    shutil.copytree(x_designed, ".", dirs_exist_ok=True)
    return Path("x.h5")
