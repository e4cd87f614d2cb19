import sys

import pytest
from hypothesis import settings
from support import CONFIGS, SHARED, Done, skip_unless_required

import qctrl_cli
from qctrl_cli.cli import app

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def qctrl(capfd, monkeypatch):
    """The command, run in this process to save its start-up. `support.run` starts a real one."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["qctrl", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            app.run()
        done = Done(stop.value.code or 0, *capfd.readouterr())
        assert "Traceback" not in done.err, done.err
        return done

    return call


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """The pulse file of a config, optimized once. Tests must not change it."""
    folder = tmp_path_factory.mktemp("solved")

    def pulse_file(name):
        qctrl_cli.optimize(CONFIGS / f"{name}.toml", folder / f"{name}.h5", resume=True)
        return folder / f"{name}.h5"

    return pulse_file


@pytest.fixture
def juqbox_cases():
    folder = SHARED / "reference" / "juqbox"
    if not folder.is_dir():
        skip_unless_required("juqbox", "../shared/reference is not there")
    return folder
