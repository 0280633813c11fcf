"""The commands that work on files. Each parses its flags, calls the pipeline, and prints."""

import inspect
import re
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from napari_fisheye.cli import messages, summaries
from napari_fisheye.cli.help import CommandWithGroups
from napari_fisheye.pipeline.flags import list_flags, spell

_NOTHING_WRITTEN = "stopped; nothing is written"


class Command(NamedTuple):
    help: str
    counted: tuple[str, ...] = ()
    """How each file may end. A command that counts files must be given an output."""
    last_words: str = _NOTHING_WRITTEN


COMMANDS = {
    "convert": Command(
        "Convert files, folders, globs or videos to panoramas or other views.",
        ("converted", "skipped"),
        "stopped; finished files are kept, and --skip-existing does the rest",
    ),
    "fit": Command("Fit a camera. With no method named, it tries what the pictures show."),
    "detect": Command(
        "Find the circle of an image, a video or several frames; with --dual, fit the rig."
    ),
    "measure": Command(
        "Measure rings or labels in every frame, into one CSV table.", ("measured",)
    ),
    "compare": Command("Compare two pictures by direction, into one CSV table.", ("measured",)),
    "keogram": Command("Put a line across the sky from every frame side by side.", ("used",)),
    "sunlight": Command(
        "Follow the sun through the year: hours of sun and direct light, by month.", ("measured",)
    ),
}


def build_function(name: str) -> Callable[..., None]:
    """The function that typer makes a command of. Its signature holds the declared flags."""
    command = COMMANDS[name]

    def run(inputs: list[str], **given: Any) -> None:
        from napari_fisheye.pipeline.settings import check_flags

        flags, report = check_flags(name, given), messages.PrintedReport()
        if "scheduler" in flags:
            import_module("napari_fisheye.pipeline.batch.cluster")  # it sets up these loggers
            messages.silence("distributed", "distributed.client")
        with messages.handle_termination(command.last_words):
            result = import_module(f"napari_fisheye.pipeline.commands.{name}").run(
                inputs, flags, report
            )
        if command.counted:
            lines = summaries.describe_counts(report.counts, command.counted)
        elif name == "fit":
            lines = summaries.describe_any_fit(result, flags.get("verbose", False))
        else:
            lines = summaries.describe_detection(result)
        for line in lines:
            print(messages.make_printable(line))
        raise typer.Exit(1 if report.counts["failed"] else 0)

    inputs = Annotated[list[str], typer.Argument(metavar="FILE" if name == "detect" else "INPUT")]
    parameters = [inspect.Parameter("inputs", inspect.Parameter.KEYWORD_ONLY, annotation=inputs)]
    for keyword, flag in list_flags(name).items():
        word = spell(keyword)
        spellings = (
            ["-o", word]
            if keyword == "output"
            else [f"{word}/--no-{word[2:]}" if flag.can_be_negated else word]
        )
        option = typer.Option(*spellings, metavar=flag.metavar, help=flag.help, show_default=False)
        is_required = keyword == "output" and command.counted and "skyline" not in list_flags(name)
        parameters.append(
            inspect.Parameter(
                keyword,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if is_required else None,
                annotation=Annotated[flag.kind | None, option],
            )
        )
    run.__doc__ = command.help
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def split_site_height(arguments: Sequence[str]) -> list[str]:
    """A flag takes a fixed count of values, so a height after --site gets its own flag."""
    words = list(arguments)
    for place in reversed([n + 3 for n, word in enumerate(words[:-3]) if word == "--site"]):
        if re.fullmatch(r"[-+]?\d+(\.\d*)?", words[place]) and not Path(words[place]).exists():
            words.insert(place, "--site-height")
    return words


class CommandWithLooks(CommandWithGroups):
    """Gives its function a list of every `--look`. Typer cannot repeat a flag of two values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [
            part
            for word in args[: args.index("--") if "--" in args else None]
            for part in (word.split("=", 1) if word.startswith("--look=") else [word])
        ]
        rest = super().parse_args(ctx, args)
        pairs = [words[at + 1 : at + 3] for at, word in enumerate(words) if word == "--look"]
        ctx.params["look"] = [_parse_direction(ctx, pair) for pair in pairs] or None
        return rest


def _parse_direction(ctx: Any, words: list[str]) -> Any:
    try:
        lon, lat = map(float, words)
    except ValueError:
        ctx.fail(f"--look takes two numbers, got {' '.join(words)}")
    return lon, lat
