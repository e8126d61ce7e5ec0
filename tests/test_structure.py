"""The rules of the layout, and of the public surface."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import blocks
import obstoolbox as ot
from obstoolbox import toolkit

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    "__init__",
    "errors",
    "linalg",
    "systems",
    "signals",
    "simulation",
    "observers",
    "design",
    "families",
    "files",
    "report",
    "toolkit",
    "blocks",
]
SOURCES = sorted([*ROOT.glob("obstoolbox/**/*.py"), *ROOT.glob("blocks/**/*.py")])


def imports(path):
    """Every module that a file imports, also inside functions."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def layer(parts):
    if parts[0] == "obstoolbox":
        return LAYERS.index(parts[1].removesuffix(".py") if len(parts) > 1 else "report")
    return LAYERS.index("blocks") if parts[0] == "blocks" else -1


def test_imports_run_one_way():
    upward = [
        f"{path.relative_to(ROOT)} imports {module}"
        for path in SOURCES
        for module in imports(path)
        if layer(module.split(".")) > layer(path.relative_to(ROOT).parts)
    ]
    assert not upward


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def import_graph(sources):
    """For each module, those that it imports: anywhere in the file, and also for typing alone."""
    graph = {name: set() for name in sources}
    for name, text in sources.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {member if member in sources else node.module for member in members}
    return graph


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


def test_no_imports_form_a_cycle():
    graph = import_graph({module_name(path): path.read_text("utf-8") for path in SOURCES})
    assert "obstoolbox.systems.plant" in graph["obstoolbox.systems.conversion"]
    assert cycle_in(graph) is None


@pytest.mark.parametrize(
    "back",
    ["import p.a", "from p import a", "def f(): from p.a import x", "if TYPE_CHECKING: import p.a"],
)
def test_a_cycle_is_found_however_it_is_written(back):
    assert cycle_in(import_graph({"p.a": "from p.b import y", "p.b": back}))
    assert not cycle_in(import_graph({"p.a": "", "p.b": back}))


def test_one_file_alone_inspects_frames():
    # tests/systems/test_guarded.py shows why that one must.
    frames = re.compile(r"_getframe|currentframe|inspect\.stack|extract_stack|f_back|tb_frame")
    found = [module_name(path) for path in SOURCES if frames.search(path.read_text("utf-8"))]
    assert found == ["obstoolbox.systems.guarded"]


def test_linalg_knows_nothing_of_python_control():
    modules = {name for path in ROOT.glob("obstoolbox/linalg/**/*.py") for name in imports(path)}
    assert "numpy" in modules
    assert not any(name.split(".")[0] == "control" for name in modules)


def test_importing_loads_no_heavy_library_that_python_control_does_not():
    code = (
        "import sys, control; before = set(sys.modules); from obstoolbox import *; import blocks; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) - set(sys.stdlib_module_names) - {"scipy"} == {
        "obstoolbox",
        "blocks",
        "lazy_loader",
    }


def test_the_version_is_that_of_the_distribution():
    assert ot.__version__ == version("obstoolbox")


def public_callables():
    for package in (ot, blocks):
        for name in package.__all__:
            thing = getattr(package, name)
            yield name, thing
            for key, member in vars(thing).items() if inspect.isclass(thing) else ():
                member = getattr(member, "__func__", member)
                if inspect.isfunction(member) and not key.startswith("_"):
                    yield f"{name}.{key}", member


@pytest.mark.parametrize(
    ("name", "thing"), list(public_callables()), ids=[name for name, _ in public_callables()]
)
def test_every_public_argument_is_documented(name, thing):
    text = inspect.getdoc(thing)
    assert text, name
    if inspect.isclass(thing) and (
        thing.__module__.startswith("obstoolbox") or "Attributes" in text
    ):
        return  # Results and systems are made by functions; their constructors are not public.
    headings = re.findall(r"^[\w*][\w*, ]*(?= :|$)", text, re.MULTILINE)
    named = set(re.findall(r"\w+", " ".join([*headings, *re.findall(r"`+([^`]+)`", text)])))
    assert set(inspect.signature(thing).parameters) - {"self", "cls"} <= named


def test_blocks_uses_only_the_public_names_of_obstoolbox_and_its_toolkit():
    used = set()
    for path in ROOT.glob("blocks/**/*.py"):
        inner = {name for name in imports(path) if name.startswith("obstoolbox.")}
        assert inner <= {"obstoolbox.toolkit"}, path
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module == "obstoolbox.toolkit":
                used |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module == "obstoolbox":
                assert {alias.name for alias in node.names} <= set(ot.__all__), path
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ot":
                assert node.attr in ot.__all__, path
    assert used == set(toolkit.__all__)
