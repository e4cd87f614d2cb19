import ast

import pytest
from support import ROOT

SOURCE = ROOT / "qctrl_cli"
_BELOW_THE_SOLVER = {"spec", "controls", "dynamics", "model"}
MAY_IMPORT = {
    "errors": set(),
    "released": set(),
    "matrix": set(),
    "waiting": set(),
    "stopping": set(),
    "version": set(),
    "spec": set(),
    "controls": set(),
    "dynamics": set(),
    "model": {"spec", "controls"},
    "solver.parallel": {"dynamics"},
    "solver.simulation": _BELOW_THE_SOLVER | {"solver.parallel"},
    "solver.objective": _BELOW_THE_SOLVER | {"solver.parallel", "solver.simulation"},
    "solver.search": _BELOW_THE_SOLVER | {"solver.parallel", "solver.simulation", "solver.objective"},
    "results": {"spec", "controls", "model"},
}
MAY_IMPORT["batch"] = set(MAY_IMPORT)
MAY_IMPORT["export"] = set(MAY_IMPORT)
MAY_IMPORT["api"] = set(MAY_IMPORT)
# Any layer may import these.
COMMON = {"errors", "matrix", "waiting", "stopping", "released", "version", "__version__"}


def layer_of(name):
    parts = name.split(".")[1:]
    return ".".join(parts[: 2 if parts[:1] == ["solver"] else 1])


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imported(source, module):
    """Every name of ours that the source imports: in any form, in functions and for the type checker too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = module.split(".")[: -node.level] if node.level else []
            names = [".".join([*base, *filter(None, [node.module]), alias.name]) for alias in node.names]
        else:
            continue
        yield from (name for name in names if name.split(".")[0] == "qctrl_cli")


def files_of(*layers):
    paths = [path for path in SOURCE.rglob("*.py") if layer_of(module_name(path)) in layers]
    assert paths
    return paths


def nodes_of(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)]


@pytest.mark.parametrize(
    "source",
    [
        "import qctrl_cli.solver.search.loop",
        "import os, qctrl_cli.solver.search as search",
        "from qctrl_cli.solver import search",
        "from ..solver.search import loop",
        "if TYPE_CHECKING:\n    from qctrl_cli.solver.search.loop import Observer",
        "def later():\n    import qctrl_cli.solver.search",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert [layer_of(name) for name in imported(source, "qctrl_cli.model.problem")] == ["solver.search"]


def test_every_file_has_its_layer():
    layers = {layer_of(module_name(path)) for path in SOURCE.rglob("*.py")}
    assert layers == {*MAY_IMPORT, "cli", "__init__", "__main__", "solver.__init__"}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_go_one_way_and_only_the_commands_print_or_exit(layer):
    for path in files_of(layer):
        used = set(map(layer_of, imported(path.read_text("utf-8"), module_name(path))))
        assert used <= MAY_IMPORT[layer] | COMMON | {layer}, path
        calls = {ast.unparse(node.func) for node in nodes_of(path, ast.Call)}
        assert not calls & {"print", "exit", "sys.exit", "sys.stdout.write", "sys.stderr.write"}, path


def test_the_solver_reads_the_problem_and_not_the_spec():
    for path in files_of(*(layer for layer in MAY_IMPORT if layer.startswith("solver."))):
        assert not [node for node in nodes_of(path, ast.Attribute) if ast.unparse(node).endswith("problem.spec")], path
        assert "qctrl_cli.spec.Spec" not in imported(path.read_text("utf-8"), module_name(path)), path


def test_only_the_controls_know_that_a_waveform_is_a_spline():
    for path in files_of(*{*MAY_IMPORT, "cli"} - {"controls", "spec"}):
        names = imported(path.read_text("utf-8"), module_name(path))
        assert not [name for name in names if name.startswith("qctrl_cli.controls.splines")], path
        read = [ast.unparse(node) for node in nodes_of(path, ast.Attribute) if node.attr in ("splines", "intervals")]
        assert all(name.endswith("controls.splines") for name in read), path  # the spec's key
