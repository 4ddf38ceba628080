"""The public names and flags, which every later release must keep."""

import doctest
import inspect
import pickle
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from importlib import metadata
from pathlib import Path

import pytest

import segkit
from segkit._cli.parser import parser
from segkit._results.base import Result

ROOT = Path(__file__).parents[1]
NOT_CALLED = (
    segkit.Editor,
    segkit.FittedModel,
    segkit.GridProblem,
    segkit.Model,
    segkit.ObjectProblem,
    segkit.Penalty,
    segkit.Scene,
)


def public(owner=segkit, prefix=""):
    bases = [one for one in getattr(owner, "__mro__", ()) if issubclass(one, Result)]
    shared = [name for base in bases for name in vars(base)]
    for name in getattr(owner, "__all__", None) or dict.fromkeys([*vars(owner), *shared]):
        value = getattr(owner, name)
        if name.startswith("_") or not (callable(value) or inspect.ismodule(value)):
            continue
        if not inspect.ismodule(value):
            yield prefix + name, value
        if inspect.ismodule(value) or inspect.isclass(value):
            yield from public(value, f"{prefix}{name}.")


def signature(value):
    parameters = inspect.signature(value).parameters.values()
    return str(
        inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"])
    )


def written(value):
    """List the parameters as the source has them, with those that are shared as **options."""
    code = inspect.unwrap(value.__init__ if inspect.isclass(value) else value).__code__
    named = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    names = [name for name in named if name != "self"]
    if code.co_kwonlyargcount:
        names.insert(len(names) - code.co_kwonlyargcount, "*")
    return names + ["**options"] * bool(code.co_flags & inspect.CO_VARKEYWORDS)


def is_called(value):
    """Tell what users call from the types that are only returned to them."""
    returned = is_dataclass(value) or value in NOT_CALLED
    return inspect.isfunction(value) or (inspect.isclass(value) and not returned)


def flags():
    (commands,) = parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        for action in command._actions:
            yield name, action.option_strings or [action.metavar], action.default


def describe():
    for name, value in public():
        if is_called(value):
            yield name + signature(value)
        elif is_dataclass(value) and inspect.isclass(value):
            names = [field.name for field in fields(value)]
            names += [key for key in dir(value) if isinstance(getattr(value, key), property)]
            yield f"{name}: {', '.join(key for key in names if not key.startswith('_'))}"
        else:
            yield name
    for command, names, default in flags():
        if "-h" not in names:
            yield f"segkit {command} {' '.join(names)} = {default!r}"


def promises(lines):
    """Split lines into single promises, so that a later line can add keywords or attributes."""
    for line in lines:
        if call := re.fullmatch(r"([\w.]+)\((.*)\)", line):
            positional, _, keywords = call[2].partition("*, ")
            if positional or not keywords:
                yield call[1], positional.rstrip(", ")
            yield from ((call[1], "*", keyword) for keyword in keywords.split(", ") if keyword)
        elif record := re.fullmatch(r"(\w+): (.*)", line):
            yield from ((record[1], attribute) for attribute in record[2].split(", "))
        else:
            yield (line,)


def test_signatures_and_flags_are_pinned():
    pinned = set(promises((ROOT / "tests" / "public_api.txt").read_text().splitlines()))
    offered = set(promises(describe()))
    assert not pinned - offered, "a promise was broken"
    assert not offered - pinned, "add a line to the end of public_api.txt"


def test_every_returned_type_is_public():
    for name, value in public():
        if inspect.isfunction(value):
            returned = inspect.signature(value).return_annotation
            kind = vars(inspect.getmodule(value)).get(returned, returned)
            if inspect.isclass(kind) and kind.__module__.startswith("segkit"):
                assert getattr(segkit, kind.__name__) is kind, name


def test_the_reference_is_complete():
    api = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name, value in public():
        assert (
            f"`{name}({', '.join(written(value))})`" if is_called(value) else f"`{name}`"
        ) in api
    for keyword in inspect.signature(segkit.segment).parameters:
        assert f"`{keyword}`" in api or keyword == "image"
    commands = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    for _, names, _ in flags():
        assert all(
            f"`{name}`" in commands for name in names if name not in ("-h", "--help", "IMAGE")
        )


@pytest.mark.parametrize(("name", "value"), list(public()))
def test_every_name_has_an_example_and_documents_its_parameters(name, value):
    if name.startswith(("Model.", "Scene", "Prompt")):  # Model's example shows them.
        assert inspect.getdoc(value)
        return
    assert "Examples\n--------\n>>>" in inspect.getdoc(value)
    if is_called(value):
        lines = re.findall(r"^([\w*, ]+)(?: : |$)", inspect.getdoc(value), re.MULTILINE)
        documented = {"*", *", ".join(lines).split(", ")}
        spelt = set(inspect.signature(value).parameters) - {"self"} <= documented
        assert spelt or (name != "segment" and set(written(value)) <= documented)


@pytest.mark.parametrize("name", [name for name in segkit.__all__ if name[0].isupper()])
def test_the_examples_of_each_class_run(name, no_window):
    # --doctest-modules skips these classes, as their __module__ is not the file that defines them.
    for examples in doctest.DocTestFinder().find(getattr(segkit, name), module=False, globs={}):
        assert not doctest.DocTestRunner(verbose=False).run(examples).failed


def test_a_misspelt_keyword_is_refused():
    for call in (segkit.segment, segkit.partition, segkit.Segmenter, segkit.potentials.edges):
        with pytest.raises(TypeError, match="unexpected keyword argument 'smothness'"):
            call([[0, 9]], smothness=2)
    with pytest.raises(TypeError, match="unexpected keyword argument 'model'"):
        segkit.Segmenter([[0, 9]]).segment(model="sam")


def test_results_pickle():
    problem = segkit.Problem([-2, 1], sets=segkit.Sets([[0, 1]], penalty=lambda x, k: x))
    graph = segkit.Hypergraph([[0, 1], [2, 3], [3, 4]])
    for value in (problem, segkit.minimize(problem), graph, segkit.local_cluster(graph, [0])):
        assert repr(pickle.loads(pickle.dumps(value))) == repr(value)


def test_importing_is_light():
    script = """
import sys, segkit
assert "numpy" not in sys.modules
for name in segkit.__all__:
    getattr(segkit, name)
segkit.segment([[0, 9]], seeds=[[2, 1]])
assert not {"matplotlib", "distributed", "cv2", "torch", "transformers"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_import_is_declared():
    declared = {re.match(r"[\w-]+", line)[0].lower() for line in metadata.requires("segkit")}
    providers = metadata.packages_distributions()
    source = "".join(path.read_text("utf-8") for path in (ROOT / "segkit").rglob("*.py"))
    found = re.findall(r"^ *(?:import (\w+)\S*(?: as \w+)?$|from (\w+)\S* import )", source, re.M)
    for module in {"".join(pair) for pair in found} - sys.stdlib_module_names:
        # A package of an extra that is not installed can be known only by its name.
        names = providers.get(module, [module, f"py{module}"])
        assert {name.lower().replace("_", "-") for name in names} & declared, module
    assert segkit.__version__ == metadata.version("segkit")
