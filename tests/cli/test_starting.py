"""`qctrl init` and `qctrl manual`, in a clone and from a wheel."""

import errno
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import CONFIGS, ROOT, run, write

from qctrl_cli.cli.starting.examples import EXAMPLES
from qctrl_cli.results import files
from qctrl_cli.spec import load_spec, load_sweep


def names_in(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def contents(folder="."):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_every_example_of_the_repository_is_listed():
    listed = {path for example in EXAMPLES.values() for path in (example.path, *example.needs)}
    kept = [*CONFIGS.rglob("*.toml"), *(ROOT / "qctrl_cli").rglob("*.toml")]
    kept += [path for path in (ROOT / "examples").iterdir() if path.suffix in (".toml", ".py", ".ipynb")]
    assert {path.resolve() for path in listed} == {path.resolve() for path in kept}
    assert len({path.read_bytes() for path in kept}) == len(kept)


def test_each_example_loads_where_it_was_written_and_names_its_command(qctrl):
    listed, shown = qctrl("init", "--list", "--json").json["examples"], qctrl("init", "--list").out
    for example in listed:
        assert re.search(rf"^  {example['name']} +{example['description']}$", shown, re.M)
        (folder := Path(example["name"])).mkdir()
        done = qctrl("init", path := folder / example["files"][0], "-t", example["name"])
        assert done.code == 0 and names_in(folder) == sorted(example["files"])
        command = shlex.split(done.err.partition("run: ")[2])
        assert str(path) in command
        if path.suffix == ".toml":
            is_sweep = "[sweep]" in path.read_text("utf-8")
            assert command[1] == ("sweep" if is_sweep else "optimize")
            assert (load_sweep(path).spec(0) if is_sweep else load_spec(path)).gate.duration > 0


def test_a_file_that_examples_share_is_accepted_only_as_it_was_written(qctrl):
    assert qctrl("init", "a.toml", "-t", "cnots").err.startswith("Wrote a.toml, chip.toml.")
    assert qctrl("init", "b.toml", "-t", "cnots").err.startswith("Wrote b.toml.")
    write("chip.toml", "# my own chip")
    before = contents()
    refused = qctrl("init", "c.toml", "-t", "cnots")
    assert (refused.code, contents()) == (2, before) and "chip.toml: exists already" in refused.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["init", "chip.toml", "-t", "cnots"], "another file that this example needs"),
        (["init", "nowhere/a.toml", "-t", "cnots"], "does not exist"),
        (["init", "a.toml", "-t", "flux-cz"], "Did you mean flux_cz?"),
        (["init", "a.toml", "-t", "../configs/cnot"], "no example"),
        (["init", "a.toml", "-t", "notebook"], "ends in .ipynb"),
        (["manual", "tutoral"], "Did you mean tutorial?"),
        (["manual", "-o", os.devnull], "Choose another folder"),
    ],
)
def test_a_refusal_writes_nothing(arguments, message, qctrl):
    done = qctrl(*arguments)
    assert (done.code, done.out, names_in()) == (2, "", []) and message in done.err


@pytest.mark.parametrize("arguments", [["init", "a.toml", "-t", "cnots"], ["manual", "-o", "new/book"]])
def test_a_disk_that_fills_up_leaves_no_part_behind(arguments, qctrl, monkeypatch):
    synced = []

    def fsync(descriptor):
        if synced:
            raise OSError(errno.ENOSPC, "No space left on device")
        synced.append(descriptor)

    monkeypatch.setattr(files.os, "fsync", fsync)
    assert (qctrl(*arguments).code, len(synced), names_in()) == (1, 1, [])


def test_the_standard_output_gets_the_spec_alone(qctrl):
    done = qctrl("init", "-t", "cnots")
    assert done.out == (CONFIGS / "chip" / "cnots.toml").read_text("utf-8")
    assert "chip.toml" in done.err and not names_in()


def test_the_manual_lists_and_prints_every_page(qctrl):
    names = [line.split()[0] for line in qctrl("manual").out.splitlines()]
    assert names[:3] == ["readme", "install", "tutorial"]
    assert sorted(names[1:]) == sorted(path.stem for path in (ROOT / "docs").glob("*.md"))
    assert qctrl("manual", "docs/ideas.md#leakage").out == (ROOT / "docs" / "ideas.md").read_text("utf-8")


def test_the_gallery_shows_every_config(qctrl):
    gallery = qctrl("manual", "gallery").out
    assert [path.name for path in CONFIGS.rglob("*.toml") if path.read_text("utf-8") not in gallery] == []


def test_a_wheel_that_is_built_from_the_sdist_gives_all_that_a_clone_does(qctrl, tmp_path):
    from hatchling.builders.sdist import SdistBuilder
    from hatchling.builders.wheel import WheelBuilder

    (sdist,) = SdistBuilder(str(ROOT)).build(directory=str(tmp_path))
    subprocess.run([sys.executable, "-m", "tarfile", "-e", sdist, "unpacked"], check=True)
    (wheel,) = WheelBuilder(str(next(tmp_path.glob("unpacked/*")))).build(
        directory=str(tmp_path), versions=["standard"]
    )
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    assert {name.partition("-")[0] for name in names_in("site")} == {"qctrl_cli"}

    script = """if True:
        import pathlib, qctrl_cli.cli.starting as starting, qctrl_cli.cli.starting.examples as examples
        assert pathlib.Path(examples.ROOT).is_relative_to(pathlib.Path("site").absolute())
        for name, example in examples.EXAMPLES.items():
            pathlib.Path("written", name).mkdir(parents=True)
            starting.init(pathlib.Path("written", name, example.path.name), name)
    """
    from_wheel = {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", script], env=os.environ | from_wheel, check=True)
    for name, example in EXAMPLES.items():
        expected = {Path(path.name): path.read_bytes() for path in (example.path, *example.needs)}
        assert contents(f"written/{name}") == expected

    assert run("manual", "-o", "of_wheel", env=from_wheel).code == qctrl("manual", "-o", "of_clone").code == 0
    assert contents("of_wheel") == contents("of_clone")
    for page in Path("of_wheel").rglob("*.md"):
        pictures = re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text("utf-8"))
        assert all((page.parent / picture).is_file() for picture in pictures), page
