"""Rules that hold for the package as a whole."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import skpursuit

PACKAGE = Path(skpursuit.__file__).parent
# A module may import from its own part and from the layers after its own.
LAYERS = [
    {"__init__", "plotting"},
    {"linear_model", "decomposition", "nonlinear"},
    {"optimize", "_lazy"},
    {"_solvers"},
    {"_matrix"},
    {"_kernels", "_validation"},
    {"_input", "_memory", "_parallel", "_progress"},
]


def imports():
    """Yield each module's part of the package, and each dotted name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                for alias in node.names:
                    name = filter(None, [*parts[:-level], module, alias.name])
                    yield parts[1], ".".join(name).split(".")


def test_nothing_private_is_imported_from_scikit_learn():
    names = [name for _, name in imports() if name[0] == "sklearn"]
    assert names
    assert not [name for name in names if any(part[0] == "_" for part in name)]


def test_imports_point_one_way():
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    pairs = {(part, name[1]) for part, name in imports() if name[0] == "skpursuit"}
    assert pairs
    assert not [(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]]


def test_unbuilt_checkout_says_how_to_build(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd", "*.c")
    shutil.copytree(PACKAGE, tmp_path / "skpursuit", ignore=binaries)
    # -S leaves out site-packages, where an editable install would offer its kernels.
    command = [sys.executable, "-S", "-c", "import skpursuit"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr
