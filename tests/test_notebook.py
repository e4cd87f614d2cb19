"""The example notebook, and what only a real Jupyter kernel can show."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from jupyter_client import KernelManager
from support import ENDLESS, ROOT, write

import qctrl_cli

NOTEBOOK = ROOT / "examples" / "calibrated_gate.ipynb"
CODE = [cell for cell in json.loads(NOTEBOOK.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


class Kernel:
    def __init__(self, manager, client):
        self.manager, self.client = manager, client

    def run(self, code, on_output=lambda _output: None):
        """Return the cell's reply and its outputs, each with its message's type."""
        outputs = []

        def collect(message):
            if message["msg_type"] not in ("status", "execute_input"):
                outputs.append(message["content"] | {"type": message["msg_type"]})
                on_output(outputs[-1])

        reply = self.client.execute_interactive(code, output_hook=collect, timeout=200, stop_on_error=False)
        return reply["content"], outputs

    def value_of(self, expression):
        reply, outputs = self.run(f"import json; print(json.dumps({expression}))")
        assert reply["status"] == "ok", reply["traceback"]
        return json.loads("".join(output["text"] for output in outputs if output.get("name") == "stdout"))


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "TMPDIR"):  # No profile or kernel of the user's takes part.
        monkeypatch.setenv(name, str(tmp_path))
    manager = KernelManager()
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    client = manager.client()
    client.start_channels()
    try:
        client.wait_for_ready(timeout=100)
        yield Kernel(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_the_example_is_stored_without_outputs():
    assert CODE and not any(cell["outputs"] or cell["execution_count"] for cell in CODE)


def test_the_example_ends_with_a_calibrated_pulse(kernel):
    shutil.copy(NOTEBOOK.with_name("practice_lab.py"), ".")
    shown = []
    for cell in CODE:
        reply, outputs = kernel.run("".join(cell["source"]))
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        shown += [output["data"] for output in outputs if output["type"] == "execute_result"]
    assert sum("<table" in data.get("text/html", "") for data in shown) == 5
    assert sum("image/png" in data for data in shown) == 2
    assert max(len(data["text/plain"]) for data in shown) < 1000
    before, after = kernel.value_of("[calibration.summary()['history'][0]['measured_infidelity'], true_error]")
    assert after < 3e-4 < before
    assert qctrl_cli.read_pulse("x_calibrated.h5").status == "goal-met" and Path("x_calibrated.csv").exists()


def test_a_search_shows_a_bar_and_outlives_the_stop_button(kernel):
    bars = []

    def stop_at_the_first_iterations(output):
        if "iteration" in output.get("data", {}).get("text/plain", "") and not bars:
            bars.append(output["data"]["text/html"])
            kernel.manager.interrupt_kernel()

    write("endless.toml", ENDLESS)
    reply, outputs = kernel.run("import qctrl_cli; qctrl_cli.optimize('endless.toml')", stop_at_the_first_iterations)
    assert reply["ename"] == "KeyboardInterrupt" and "qctrl_cli.recover()" in "".join(reply["traceback"])
    frames = [output for output in outputs if "display_data" in output["type"]]
    assert "<progress" in bars[0] and not any(frames[-1]["data"].values())
    assert len({frame["transient"]["display_id"] for frame in frames}) == 1
    status, infidelity = kernel.value_of("[(result := qctrl_cli.recover()).status, result.infidelity]")
    assert status == "unfinished" and 0.49 < infidelity <= 1  # 5 ns at 25 MHz makes at most half of the turn

    offered = kernel.client.complete("result.", reply=True, timeout=100)["content"]["matches"]
    assert {"save", "infidelity"} <= set(offered) and not {"not_begun", "state", "of"} & set(offered)
