"""The command: arguments in, one call, messages out.

A subcommand imports what is slow to load only when it runs, so that `--help` is quick.
"""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from napari_fisheye._version import __version__
from napari_fisheye.cli.commands import (
    COMMANDS,
    CommandWithLooks,
    build_function,
    split_site_height,
)
from napari_fisheye.cli.help import CommandWithGroups
from napari_fisheye.cli.messages import say, silence
from napari_fisheye.cli.process import tune_for_batch
from napari_fisheye.cli.view import view
from napari_fisheye.pipeline.report import UsageError

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for name, command in ({"view": view} | {name: build_function(name) for name in COMMANDS}).items():
    app.command(
        name,
        cls=CommandWithLooks if name == "convert" else CommandWithGroups,
        short_help=command.__doc__,  # typer would cut it off at the end of a line
    )(command)


def run() -> None:
    """The program. Unlike `main`, it may change how its whole process behaves."""
    if sys.argv[1:2] != ["view"]:
        tune_for_batch()
    main()


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 on success, 1 if anything failed, and 2 for wrong usage."""
    silence("tifffile", "libav")
    try:
        words = split_site_height(sys.argv[1:] if arguments is None else arguments)
        status = app(words, prog_name="napari-fisheye", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        from napari_fisheye.io.errors import describe_error

        is_usage = hasattr(error, "format_message")
        say(error.format_message() if is_usage else describe_error(error))  # type: ignore[attr-defined]
        status = 2 if is_usage or isinstance(error, UsageError) else 1
    sys.exit(status or 0)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"napari-fisheye {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Turn fisheye images into equirectangular panoramas.

    The --help of each command begins with examples.
    """
