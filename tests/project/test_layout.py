"""Imports run down each list of folders, and never up."""

import ast
import functools
import importlib.util
from pathlib import Path

import pytest

import fastsemucb
import fastsemucb_cli
import fastsemucb_kernels

LAYERS = {
    fastsemucb: [
        {"__init__", "frontend", "compiled"},
        {"_reports"},
        {"plots"},
        {"_studies"},
        {"_logs", "_counts"},
        {"_simulation"},
        {"_runs"},
        {"_worlds"},
        {"_settings"},
        {"policies"},
        {"_earlier"},
        {"_tables"},
        {"_model"},
        {"_storage"},
        {"_labels"},
        {"_checks"},
        {"_progress", "_memory", "_extras", "_frames"},
        {"_names", "_version", "errors"},
    ],
    fastsemucb_kernels: [
        {"__init__", "simulation"},
        {"policies"},
        {"bandit"},
        {"payoff"},
        {"learning"},
        {"working_set"},
        {"solver"},
        {"statistics"},
        {"graph"},
        {"runtime"},
    ],
}


@functools.cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports(package):
    """Each file's path in the package, and the dotted parts of a name that it imports."""
    root = Path(package.__file__).parent
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        here = ".".join((package.__name__, *parts[:-1]))
        for node in nodes_of(path):
            if isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), here)
                yield from ((parts, f"{base}.{x.name}".split(".")) for x in node.names)
            elif isinstance(node, ast.Import):
                yield from ((parts, x.name.split(".")) for x in node.names)


@pytest.mark.parametrize("package", LAYERS, ids=lambda package: package.__name__)
def test_imports_run_down(package):
    depth = {name: k for k, layer in enumerate(LAYERS[package]) for name in layer}
    own = [(here, name[1]) for here, name in imports(package) if name[0] == package.__name__]
    upward = [
        (here, there)
        for here, there in own
        if here[0] not in (there, "__init__") and depth[here[0]] >= depth[there]
    ]
    assert len(own) > 100 and upward == []


def test_each_package_keeps_to_the_public_face_of_the_next():
    used = {
        package: [name for _, name in imports(package)] for package in (*LAYERS, fastsemucb_cli)
    }
    assert not {"fastsemucb", "fastsemucb_cli"} & {name[0] for name in used[fastsemucb_kernels]}
    assert "fastsemucb_cli" not in {name[0] for name in used[fastsemucb]}
    reached = {name[1] for name in used[fastsemucb_cli] if name[0] == "fastsemucb" and name[1:]}
    assert "frontend" in reached and reached <= {*dir(fastsemucb), "frontend"}
    assert "fastsemucb_kernels" not in {name[0] for name in used[fastsemucb_cli]}


def test_only_the_runtime_imports_numba():
    importers = {
        (package.__name__, here[0])
        for package in (*LAYERS, fastsemucb_cli)
        for here, name in imports(package)
        if name[0] in ("numba", "llvmlite")
    }
    assert importers == {("fastsemucb_kernels", "runtime")}


#: The learner, its Python half, and the one module that knows the fields of old files.
INSIDE = {"learning", "solver", "statistics", "_model", "_earlier"}
READABLE = {
    "graph",
    "due",
    "stage",
    "spread",
    "sparse",
    "solves",
    "unconverged",
    "unstable",
    "damping",
    "replace",
}


def is_learner(node):
    name = getattr(node, "attr", None) or getattr(node, "id", None)
    return name in ("learner", "_learner", "projected", "_projected")


@pytest.mark.parametrize("package", LAYERS, ids=lambda package: package.__name__)
def test_the_learner_is_used_through_its_steps(package):
    root, used, written = Path(package.__file__).parent, set(), []
    for path in root.rglob("*.py"):
        if path.relative_to(root).with_suffix("").parts[0] not in INSIDE:
            for node in nodes_of(path):
                if isinstance(node, ast.Attribute) and is_learner(node.value):
                    used.add(node.attr)
                    written += [(path.name, node.attr)] * isinstance(node.ctx, ast.Store)
    assert "graph" in used and used <= READABLE and written == []
    modules = {
        name[2]
        for here, name in imports(package)
        if name[:2] == ["fastsemucb_kernels", "learning"] and here[0] not in INSIDE
    }
    # Python also builds a learner, and has its kernels compiled ahead.
    building = {"learner", "observing"} if package is fastsemucb else set()
    assert "steps" in modules and modules <= {"steps", "first_rounds", *building}
