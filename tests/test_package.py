"""Rules that hold for the package as a whole."""

import ast
import shutil
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import skpursuit
from skpursuit._solvers.linear import REGRESSION_LOSSES

PACKAGE = Path(skpursuit.__file__).parent
ESTIMATORS = {"linear_model", "decomposition", "nonlinear"}
# A module may import from its own part and from the layers after its own.
LAYERS = [
    {"__init__", "plotting"},
    ESTIMATORS,
    {"_dask"},
    {"_solvers"},
    {"optimize"},
    {"_numerics"},
    {"_matrix"},
    {"_kernels"},
    {"_utils"},
]


@cache
def modules():
    """List each module's dotted name, as a tuple, and its syntax tree."""
    return [
        (
            path.relative_to(PACKAGE.parent).with_suffix("").parts,
            ast.parse(path.read_text(encoding="utf-8")),
        )
        for path in PACKAGE.rglob("*.py")
    ]


@cache
def imports(top):
    """List (importer, module, imported name) for the imports from one package."""
    found = []
    for importer, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                found += [(importer, tuple(a.name.split(".")), "") for a in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importer[: -node.level] if node.level else ()
                module = base + tuple(node.module.split(".") if node.module else ())
                found += [(importer, module, alias.name) for alias in node.names]
    found = [entry for entry in found if entry[1][0] == top]
    assert found
    return found


def test_nothing_private_is_imported_from_scikit_learn():
    assert not [
        (module, name)
        for _, module, name in imports("sklearn")
        if any(part.startswith("_") for part in (*module, name))
    ]


def test_imports_point_one_way():
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    pairs = {(a[1], (*b, name)[1]) for a, b, name in imports("skpursuit")}
    assert not [(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]]


def in_linear(module):
    """Return the file or folder of `_solvers.linear` that a module is in, or None."""
    return module[3] if module[1:3] == ("_solvers", "linear") and module[3:] else None


def test_imports_point_one_way_within_the_linear_solvers():
    order = ["__init__", "solve", "tuning", "algorithms", "refit", "losses"]
    pairs = {
        (in_linear(a), in_linear((*b, name))) for a, b, name in imports("skpursuit")
    }
    # The other files hold data, and know of no folder but the losses.
    upward = [
        (a, b)
        for a, b in pairs
        if a
        and b in order
        and order.index(a if a in order else "losses") > order.index(b)
    ]
    assert ("tuning", "algorithms") in pairs
    assert not upward


def test_only_the_routes_ask_which_loss_they_have():
    losses = {
        node.name
        for module, tree in modules()
        for node in tree.body
        if in_linear(module) == "losses" and isinstance(node, ast.ClassDef)
    } - {"Loss", "InterceptFit"}
    kernels = {name for name in skpursuit._kernels.__all__ if name.endswith("Rows")}
    names = losses | kernels | set(REGRESSION_LOSSES)
    found = {
        "/".join(module[3:])
        for module, tree in modules()
        for node in ast.walk(tree)
        if in_linear(module) not in (None, "losses")
        and (
            (isinstance(node, ast.Name) and node.id in names)
            or (isinstance(node, ast.Constant) and node.value in names)
        )
    }
    # The refit for several targets is that loss's own.
    assert found == {"solve", "refit/multi_target"}


def test_a_folder_is_entered_through_its_init():
    assert not [
        (importer, module)
        for importer, module, _ in imports("skpursuit")
        if not PACKAGE.parent.joinpath(*module).is_dir()
        and importer[: len(module) - 1] != module[:-1]
    ]


def test_estimators_use_only_the_public_names_of_optimize():
    assert not [
        (importer, module)
        for importer, module, _ in imports("skpursuit")
        if importer[1] in ESTIMATORS and module[1:2] == ("optimize",) and module[2:]
    ]


def test_only_one_folder_imports_dask():
    assert {importer[1] for importer, _, _ in imports("dask")} == {"_dask"}


def test_no_class_name_is_used_twice():
    names = Counter(
        node.name.lstrip("_")
        for _, tree in modules()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert names
    assert not [name for name, count in names.items() if count > 1]


def test_unbuilt_checkout_says_how_to_build(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd", "*.c")
    shutil.copytree(PACKAGE, tmp_path / "skpursuit", ignore=binaries)
    # -S leaves out site-packages, where an editable install would offer its kernels.
    command = [sys.executable, "-S", "-c", "import skpursuit"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr
