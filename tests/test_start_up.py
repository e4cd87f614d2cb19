import subprocess
import sys

import pytest
from support import CONFIGS, ROOT, X_GATE, write

from qctrl_cli.importing import postponed

# Whatever else an ordinary run imports adds to the time of every run. Import it in the function that needs it.
LIBRARIES = {"numpy", "h5py", "llvmlite", "cyipopt", "ipopt_wrapper", "tomli", "cython_runtime"}
LIBRARIES |= {"pydantic", "pydantic_core", "annotated_types", "typing_extensions", "typing_inspection"}
LIBRARIES |= {"typer", "click", "annotated_doc", "shellingham"}
# A plain np.unique imports numpy.ma, as do np.median and the set operations such as np.union1d.
SLOW_PARTS = ["importlib.metadata", "multiprocessing", "asyncio", "numpy.ma", "numpy.testing", "numpy._typing"]
SLOW_PARTS += [f"qctrl_cli.{name}" for name in ("calibration", "export", "results.plots", "api.functions")]
SLOW_PARTS += [f"qctrl_cli.{name}" for name in ("spec.sweep", "spec.formats.array_files", "dynamics.kernels")]


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("spec", [CONFIGS / "cnot.toml", ROOT / "benchmarks" / "problems" / "real_cnot.toml"])
def test_an_ordinary_run_imports_only_what_it_needs(spec, qctrl):
    command = "optimize", spec, "--set=solver.integrator=auto", "--force"
    qctrl(*command)  # so that the kernel cache is warm
    script = """
import sys
before = set(sys.modules)
from qctrl_cli.cli import main
try:
    main()
finally:
    print(*sys.modules.keys() - before)
"""
    modules = set(python(script, *command).splitlines()[-1].split())
    packages = {name for name in modules if "." not in name} - sys.stdlib_module_names
    compiled_helpers = {name for name in packages if name.startswith("_") or name.endswith("__mypyc")}
    assert packages - compiled_helpers - LIBRARIES == {"qctrl_cli"}
    assert modules & set(SLOW_PARTS) == set()


def test_the_api_leaves_scipy_alone_and_cyipopt_whole(solved):
    solved("x_gate")
    script = """
import sys, qctrl_cli
qctrl_cli.optimize(sys.argv[1])
print("scipy" in sys.modules)
from cyipopt import minimize_ipopt
print(round(minimize_ipopt(lambda x: (x[0] - 3) ** 2, [0.0], options={"sb": "yes"}).x[0], 4))
"""
    assert python(script, X_GATE).split() == ["False", "3.0"]


def test_a_postponed_module_is_imported_once_it_is_needed(monkeypatch, tmp_path):
    write("slow_module.py", "answer, known = 42, 'true'")
    monkeypatch.syspath_prepend(tmp_path)
    with postponed("slow_module", known="stand-in"):
        from slow_module import known

        assert known == "stand-in"
    assert "slow_module" not in sys.modules
    with postponed("slow_module"):
        from slow_module import answer

    with postponed("slow_module", known="stand-in"):
        from slow_module import known

    assert (answer, known, sys.modules.pop("slow_module").answer) == (42, "true", 42)
