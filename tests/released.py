"""The public surface as plain data, so that today's can be compared with a released one."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import typer
import yaml

import napari_fisheye
from napari_fisheye import cli

SUBPACKAGES = ("geometry", "warp", "io")
METHODS = {
    "Camera": "from_circle from_polynomial oriented limited mirrored save",
    "Rig": "side_by_side oriented swapped save",
    "Equirect": "",
}
OF_EVERY_VIEW = "to_pixel to_lonlat solid_angle resized"


def parameters(function):
    """The name, the kind and the default of each parameter."""
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else _shown(p.default)}"
        for p in inspect.signature(function).parameters.values()
        if p.kind != p.VAR_KEYWORD
    ]


def _shown(default):
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(default))


def signatures():
    public = {name: getattr(napari_fisheye, name) for name in napari_fisheye.__all__}
    found = {name: parameters(value) for name, value in public.items() if callable(value)}
    for owner, names in METHODS.items():
        for name in f"{names} {OF_EVERY_VIEW}".split():
            found[f"{owner}.{name}"] = parameters(getattr(public[owner], name))
    for owner in ("Cubemap", "GeoGrid", "Cylinder"):
        for name in OF_EVERY_VIEW.split():
            found[f"{owner}.{name}"] = parameters(getattr(public[owner], name))
    return found | {
        f"{owner}.__call__": parameters(public[owner].__call__) for owner in ("Warp", "Corrections")
    }


def flags():
    """For each command, its flags with the number of values that each takes."""
    return {
        name: sorted(
            f"{spelling} {0 if parameter.is_flag else parameter.nargs}"
            for parameter in command.params
            for spelling in (*parameter.opts, *parameter.secondary_opts)
            if spelling.startswith("-")
        )
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def contributions():
    """What napari knows us by, one line for each fact."""
    manifest = Path(napari_fisheye.__file__).with_name("napari.yaml")
    parts = yaml.safe_load(manifest.read_text())["contributions"]
    return [
        *(f"command {x['id']} {x['python_name']}" for x in parts["commands"]),
        *(f"widget {x['command']} {x['display_name']}" for x in parts["widgets"]),
        *(f"sample {x['command']} {x['key']}" for x in parts["sample_data"]),
        *(f"reads {pattern}" for x in parts["readers"] for pattern in x["filename_patterns"]),
        *(f"{x['command']} {end}" for x in parts["writers"] for end in x["filename_extensions"]),
    ]


def surface():
    modules = {name: import_module(f"napari_fisheye.{name}") for name in SUBPACKAGES}
    return {
        "signatures": signatures(),
        "flags": flags(),
        "contributions": contributions(),
        "subpackages": {name: module.__all__ for name, module in modules.items()},
    }
