import ast
import graphlib
from collections import Counter, defaultdict

import pytest
from support import ROOT

SOURCE = ROOT / "qctrl_cli"
_BELOW_THE_SOLVER = {"spec", "controls", "dynamics", "model"}
MAY_IMPORT = {
    "errors": set(),
    "released": set(),
    "matrix": set(),
    "importing": set(),
    "waiting": set(),
    "display": set(),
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
MAY_IMPORT["calibration"] = set(MAY_IMPORT)
MAY_IMPORT["api"] = set(MAY_IMPORT)
# Any layer may import these.
COMMON = {"display", "errors", "importing", "matrix", "waiting", "stopping", "released", "version", "__version__"}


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
        if module_name(path) == "qctrl_cli.display.progress":  # a Python caller may ask for lines on stderr
            calls.discard("print")
        assert not calls & {"print", "exit", "sys.exit", "sys.stdout.write", "sys.stderr.write"}, path


def test_only_the_controls_know_that_a_waveform_is_a_spline():
    for path in files_of(*{*MAY_IMPORT, "cli"} - {"controls", "spec"}):
        names = imported(path.read_text("utf-8"), module_name(path))
        assert not [name for name in names if name.startswith("qctrl_cli.controls.splines")], path
        read = [ast.unparse(node) for node in nodes_of(path, ast.Attribute) if node.attr in ("splines", "intervals")]
        assert all(name.endswith("controls.splines") for name in read), path  # the spec's key


SOURCES = {module_name(path): path.read_text("utf-8") for path in sorted(SOURCE.rglob("*.py"))}


def circle_in(sources):
    """Modules that import each other in a circle, if there are any. A package is named by its `__init__`."""

    def file_of(name):
        candidates = (name, f"{name}.__init__")
        return next((module for module in candidates if module in sources), None) or file_of(name.rpartition(".")[0])

    graph = {module: sorted(map(file_of, imported(source, module))) for module, source in sources.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def test_a_circle_is_seen_through_a_package_and_a_function():
    sources = {
        "qctrl_cli.a.__init__": "from .first import Thing",
        "qctrl_cli.a.first": "from qctrl_cli.a import second",
        "qctrl_cli.a.second": "",
    }
    assert circle_in(sources) == []
    sources["qctrl_cli.a.second"] = "def later():\n    from qctrl_cli.a import Thing"
    assert set(circle_in(sources)) == set(sources)


def test_no_files_import_each_other_in_a_circle():
    assert " imports ".join(circle_in(SOURCES)) == ""


def test_no_folder_has_more_than_15_files():
    counts = Counter(module.rpartition(".")[0] for module in SOURCES if not module.endswith(".__init__"))
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_no_class_name_has_two_meanings():
    """A subclass may have its base's name: the API's Result is the model's, with more methods."""
    homes = defaultdict(list)
    for path in SOURCE.rglob("*.py"):
        for node in nodes_of(path, ast.ClassDef):
            if not any(ast.unparse(base).endswith(f".{node.name}") for base in node.bases):
                homes[node.name].append(module_name(path))
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def comparisons_of_type(source):
    """The places where a `.type` is compared or matched with a string that is written out."""

    def has_text(node):
        return any(isinstance(part, ast.Constant) and isinstance(part.value, str) for part in ast.walk(node))

    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            operands = [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            operands = [node.subject, *(case.pattern for case in node.cases)]
        else:
            continue
        if any(getattr(operand, "attr", None) == "type" for operand in operands) and any(map(has_text, operands)):
            yield node.lineno


@pytest.mark.parametrize(
    "source", ['drive.type == "flux"', 'line.type not in ("real", "flux")', 'match drive.type:\n    case "real": pass']
)
def test_every_form_of_comparing_a_type_is_seen(source):
    assert list(comparisons_of_type(source)) == [1]


def test_drives_are_asked_for_their_kind_and_not_compared_with_a_string():
    assert [f"{module}:{line}" for module, source in SOURCES.items() for line in comparisons_of_type(source)] == []
