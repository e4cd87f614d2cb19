"""A program written against a release keeps working: today's interface holds all that `version-N.json` lists."""

import contextlib
import dataclasses
import json
import pkgutil
import re
import signal

import numpy as np
import pytest
from promises.interface import HERE, VERSIONS, flags_in, json_keys, parameters, returned_objects, spec_keys, unpack
from support import ENDLESS, finish, has_rows, start, wait_until, write

import qctrl_cli

RECORDS = [json.loads((HERE / f"version-{version}.json").read_text("utf-8")) for version in VERSIONS]
# By section and entry, what each release that had the entry recorded for it.
RELEASED = {section: {} for section in RECORDS[0]}
for record in RECORDS:
    for section, entries in record.items():
        for key, entry in entries.items():
            RELEASED[section].setdefault(key, []).append(entry)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_and_flags(command, qctrl):
    done = qctrl(*command.split(), "--help")
    assert done.code == 0
    assert set().union(*RELEASED["flags"][command]) - set(flags_in(done.out)) == set()


def test_spec_keys_and_their_choices(qctrl):
    schema = qctrl("schema").json
    assert set().union(*RELEASED["spec_keys"]["all"]) - spec_keys(schema, schema) == set()


@pytest.mark.parametrize("line", RELEASED["command_lines"])
def test_exit_codes_and_json_keys(line, qctrl, released_files):
    done = qctrl(*line.split())
    for released in RELEASED["command_lines"][line]:
        assert done.code == released["code"], done.err
        if released["keys"]:
            assert set(released["keys"].split()) - json_keys(done.json) == set()
            assert released["status"] in (None, done.json.get("status"))
        elif "--json" in line:
            assert done.out == ""


def test_a_signal_gives_128_plus_its_number():
    process = start("optimize", write("endless.toml", ENDLESS), "--json")
    try:
        wait_until(lambda: has_rows("endless.convergence.csv", 1))
    finally:
        process.send_signal(signal.SIGTERM)
    done = finish(process)
    assert (done.code, done.json["stopped_by"]) == (143, "SIGTERM")


def accepts_the_calls_of(old, new):
    """Whether every call that fitted one signature fits another. Both are as `parameters` writes them."""
    old, new = old.split(), new.split()

    def stands_for(word, earlier):
        """A parameter may become optional, and may be passed in more ways."""
        forms = (earlier, earlier.lstrip("/:"))
        return any(word in (form, f"{form}=") for form in forms)

    positional = [word for word in old if not word.startswith((":", "*"))]
    kept = [word for word in new if any(stands_for(word, earlier) for earlier in old)]
    return (
        len(kept) == len(old)
        and all(map(stands_for, new, positional))
        and all(word.endswith("=") or word.startswith("*") for word in new if word not in kept)
    )


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a= b= c= d= :e=", True),
        ("b= a :c=", False),
        ("a b :c=", False),
        ("a :b= :c=", False),
        ("a b=", False),
        ("a b= :c= :d", False),
        ("a d= b= :c=", False),
    ],
)
def test_the_comparison_of_signatures(new, fits):
    assert accepts_the_calls_of("a b= :c=", new) == fits


def with_todays_keywords(signature, cls):
    """A released constructor's signature, with today's name for each keyword that it still takes by its old one."""
    renamed = getattr(cls.__init__, "released_keywords", {})
    return re.sub(r"\w+", lambda word: renamed.get(word[0], word[0]), signature)


def broken_members(value, descriptions):
    """What `value` lacks of its released descriptions."""
    broken = []
    for name, old in (member for description in descriptions for member in description.items()):
        if name == "[]":
            continue  # unpacking is tested apart, on objects
        if old is None and isinstance(value, type) and name in getattr(value, "__dataclass_fields__", ()):
            continue  # a property that has become a field is there on every object, though not on the class
        if name != "()" and not hasattr(value, name):
            broken.append(f"{name} is gone")
        elif old is not None:
            new = parameters(value if name == "()" else getattr(value, name))
            if old.split()[:1] == ["self"]:  # A method that is now a function may call the object what it likes.
                new = " ".join(["self", *new.split()[1:]])
            if not accepts_the_calls_of(with_todays_keywords(old, value) if name == "()" else old, new):
                broken.append(f"{name} took ({old}), and takes ({new})")
    return broken


@pytest.mark.parametrize("path", RELEASED["exports"])
def test_exported_names(path):
    module, _, name = path.rpartition(".")
    module = pkgutil.resolve_name(module)
    assert name in getattr(module, "__all__", [name])
    assert broken_members(getattr(module, name), RELEASED["exports"][path]) == []


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("objects")):
        unpack()
        return returned_objects()


@pytest.mark.parametrize("expression", RELEASED["objects"])
def test_what_the_functions_return(expression, objects):
    assert broken_members(eval(expression, dict(objects)), RELEASED["objects"][expression]) == []


@pytest.mark.parametrize("expression", [name for name, released in RELEASED["objects"].items() if "[]" in released[0]])
def test_named_tuples_still_unpack(expression, objects):
    value = eval(expression, dict(objects))
    names = RELEASED["objects"][expression][0]["[]"].split()
    np.testing.assert_equal([*value], [getattr(value, name) for name in names])


def test_constructors_take_their_released_keywords(objects):
    """Each exported record is built again from its own attributes, by the keywords of each release."""
    instances = {type(value): value for value in (eval(name, dict(objects)) for name in RELEASED["objects"])}
    built = set()
    for path, descriptions in RELEASED["exports"].items():
        cls = pkgutil.resolve_name(path)
        if not (dataclasses.is_dataclass(cls) and cls in instances):
            continue
        for signature in [description["()"] for description in descriptions if "()" in description]:
            keywords = {name: getattr(instances[cls], name) for name in re.findall(r"\w+", signature)}
            copy = cls(**keywords)
            np.testing.assert_equal({name: getattr(copy, name) for name in keywords}, keywords, err_msg=path)
            built.add(path)
    assert built >= {"qctrl_cli.model.DriveLine", "qctrl_cli.model.Problem", "qctrl_cli.controls.Samples"}


@pytest.mark.parametrize(
    ("path", "expression"),
    [
        ("qctrl_cli.batch.api_result:Result", "result"),
        ("qctrl_cli.solver.simulation.simulate:Simulation", "simulation"),
        ("qctrl_cli.model.result:Status", "result.status"),
        ("qctrl_cli.spec.model:Spec", "result.spec"),
    ],
)
def test_classes_are_where_the_manual_showed_them(path, expression, objects):
    assert isinstance(eval(expression, dict(objects)), pkgutil.resolve_name(path))


def test_bad_input_raises_the_exported_error():
    with pytest.raises(qctrl_cli.InputError, match=r"absent\.toml"):
        qctrl_cli.load_spec("absent.toml")
    assert (qctrl_cli.errors.InputError, qctrl_cli.errors.SystemFault) == (qctrl_cli.InputError, qctrl_cli.SystemFault)
