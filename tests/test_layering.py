"""Imports point down the layers of docs/development.md, and never go round in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import napari_fisheye

ROOT = Path(napari_fisheye.__file__).parent
LAYERS = [
    "cli", "plugin", "pipeline", "analysis", "calibration", "corrections", "io", "warp", "geometry",
    "_utils", "_version",
]  # fmt: skip
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path.name != "__main__.py" and path != ROOT / "__init__.py"
}


def named_by(text, importer):
    """What `import_module(text)` can load: for an f-string, all that its fixed start allows."""
    if isinstance(text, ast.Constant):
        return [text.value]
    if not isinstance(text, ast.JoinedStr):
        return []  # an optional dependency
    start = ast.unparse(text)[2:-1].replace("{__name__}", f"napari_fisheye.{importer}")
    ours = (f"napari_fisheye.{module}" for module in FILES if module != importer)
    return [name for name in ours if name.startswith(start.partition("{")[0])]


def imported_by(module, path):
    """Every module that a file imports, also inside functions, by name and for types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole.removeprefix("napari_fisheye.") in FILES else node.module
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from named_by(node.args[0], module)


IMPORTS = {module: set(imported_by(module, path)) for module, path in FILES.items()}
OURS = {
    module: {x.removeprefix("napari_fisheye.") for x in names if x.startswith("napari_fisheye")}
    for module, names in IMPORTS.items()
}


def level(module):
    return LAYERS.index(module.partition(".")[0])


def test_imports_point_down():
    assert [(a, b) for a, names in OURS.items() for b in names if level(b) < level(a)] == []


def test_there_is_no_import_circle():
    assert set(TopologicalSorter(OURS).static_order()) == set(FILES)


def test_only_the_plugin_knows_napari_and_qt():
    viewers = {"napari", "qtpy", "magicgui", "superqt", "PyQt6"}
    users = {m for m, names in IMPORTS.items() if viewers & {x.partition(".")[0] for x in names}}
    assert {module.partition(".")[0] for module in users} == {"plugin"}


def test_no_module_lies_loose_at_the_top():
    assert {path.stem for path in ROOT.glob("*.py")} == {"__init__", "__main__", "_version"}
