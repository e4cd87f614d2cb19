import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import CONFIGS, ROOT, X_GATE, code_blocks, write

import qctrl_cli

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]
# What each page's commands must leave behind. Blocks marked `sh` are run; those marked `bash` need a site or a clone.
PRODUCTS = {
    "README.md": ["mine.png", "mine.csv"],
    "docs/tutorial.md": ["cnot.png", "detuning.png", "library.json", "cnot.csv"],
    "docs/commands.md": ["chip.toml", "manual/docs/gallery/cnot.png"],
    "docs/devices.md": ["comparison.png", "x_gate.h5"],
    "docs/targets.md": ["flux_cnot.h5", "quick_reset.h5"],
    "docs/instrument.md": ["flux_cz.png", "flux_cz.csv"],
    "docs/chips.md": ["cnots.png", "cnots.qasm"],
    "docs/open-systems.md": ["budget.png", "lossy_transfer.h5"],
    "docs/hpc.md": ["runs.csv", "runs.png", "cluster/sweep.sbatch"],
}


@pytest.mark.parametrize("page", [page for page in PAGES if code_blocks(page, "sh")])
def test_the_commands_run(page):
    Path("configs").symlink_to(CONFIGS)
    Path(".venv/bin").mkdir(parents=True)
    write(".venv/bin/activate", "")  # this environment stands in for the README's, which .ci/run makes
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(code_blocks(page, "sh"))
    done = subprocess.run(["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(Path(name).stat().st_size for name in PRODUCTS[page])


def test_the_python_example_runs():
    shutil.copy(X_GATE, ".")
    names = {}
    exec(code_blocks("docs/commands.md", "python")[0], names)
    assert names["result"].infidelity <= 1e-4 < names["detuned"].infidelity


@pytest.mark.parametrize("page", ["docs/spec.md", "docs/devices.md"])
def test_the_example_specs_meet_their_goals(page, qctrl):
    assert qctrl("optimize", write("example.toml", code_blocks(page, "toml")[0])).code == 0


def test_links_lead_somewhere():
    links = [
        (ROOT / page, link)
        for page in PAGES
        for link in re.findall(r"\]\(((?!https)[^)]+)\)", (ROOT / page).read_text("utf-8"))
    ]
    assert links
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link


def test_the_citation_and_the_manual_name_this_release():
    assert f"\nversion: {qctrl_cli.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"| `{qctrl_cli.__version__}` |" in (ROOT / "docs" / "install.md").read_text("utf-8")
