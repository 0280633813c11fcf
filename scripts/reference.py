"""Rewrite the generated parts of docs/python.md and docs/command.md from the code.

Usage: python scripts/reference.py

A generated part lies between `<!-- generated from: NAME ... -->` and `<!-- end -->`. The names are
public names or commands, and all the rest of a page is written by hand.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import typer

import napari_fisheye
from napari_fisheye import cli

DOCS = Path(__file__).resolve().parents[1] / "docs"
GENERATED = re.compile(r"(<!-- generated from:([^>]*)-->\n).*?(<!-- end -->)", re.S)
LINE_LENGTH = 88  # what fits in a code block of the site


def describe_names(names: list[str]) -> str:
    """A table of the functions and classes, and then each name's docstring."""
    found = {name: attrgetter(name)(napari_fisheye) for name in names}
    rows = [
        (f"[`{name}`](#{name.lower()})", format_prose(split_sections(value)[""].split("\n\n")[0]))
        for name, value in found.items()
        if "." not in name
    ]
    entries = [describe_name(name, value) for name, value in found.items()]
    return "\n\n".join([format_table(("Name", "Summary"), rows), *entries])


def describe_name(name: str, value: Any) -> str:
    level = "####" if "." in name else "###"
    blocks = [f"{level} `{name}`", f"```py\n{format_signature(name, value)}\n```"]
    for title, text in split_sections(value).items():
        if title == "Parameters":
            rows = [
                (*split_parameter(head), format_prose(body)) for head, body in split_items(text)
            ]
            blocks.append(format_table(("Parameter", "Type", "Meaning"), rows))
        elif title in ("Returns", "Raises", "Warns"):
            blocks += [
                f"**{title}** {escape(head)}. {format_paragraphs(body)}".strip()
                for head, body in split_items(text)
                if head != "None"
            ]
        elif title == "Examples":
            blocks += [
                f"```pycon\n{part}\n```" if part.startswith(">>>") else format_prose(part)
                for part in text.split("\n\n")
            ]
        else:
            blocks.append(f"**{title}.** " * bool(title) + format_paragraphs(text))
    return "\n\n".join(blocks)


def split_sections(value: Any) -> dict[str, str]:
    """The sections of a numpydoc docstring by title. The opening text has an empty title."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.M)
    return dict(zip(["", *parts[1::2]], map(str.strip, parts[::2]), strict=True))


def split_items(section: str) -> list[tuple[str, str]]:
    """Each line that is not indented, with the indented text below it."""
    items = [item.partition("\n") for item in re.split(r"\n(?=\S)", section)]
    return [(head, textwrap.dedent(body).strip()) for head, _, body in items]


def split_parameter(head: str) -> tuple[str, str]:
    names, _, kind = head.partition(" : ")
    return ", ".join(f"`{name}`" for name in names.split(", ")), escape(kind)


class _Literal(str):
    """A default value that is shown as this text."""

    __repr__ = str.__str__


def format_signature(name: str, value: Any) -> str:
    """The call without its annotations, since the table gives the types in words."""
    shown = []
    for parameter in inspect.signature(value).parameters.values():
        default = parameter.default
        if default is not parameter.empty and repr(default).startswith("<"):
            default = _Literal("...")
        if parameter.name != "self":
            shown.append(parameter.replace(annotation=parameter.empty, default=default))
    owner, _, member = name.partition(".")
    if "self" in inspect.signature(value).parameters:
        name = owner.lower() if member == "__call__" else f"{owner.lower()}.{member}"
    # Lines break only between parameters, so the spaces within a tuple are held together.
    inside = re.sub(
        r"\(.*?\)", lambda pair: pair[0].replace(" ", "\0"), str(inspect.Signature(shown))[1:-1]
    )
    lines = textwrap.wrap(f"{name}({inside})", LINE_LENGTH, subsequent_indent="    ")
    return "\n".join(lines).replace("\0", " ")


def describe_commands(names: list[str]) -> str:
    """A table of the commands, and then each one's help."""
    commands = typer.main.get_command(cli.app).commands
    rows = [(f"[`{name}`](#{name})", escape(commands[name].help.splitlines()[0])) for name in names]
    pages = [describe_command(commands[name], commands["convert"]) for name in names]
    return "\n\n".join([format_table(("Command", "What it does"), rows), *pages])


def describe_command(command: Any, model: Any) -> str:
    """Flags that mean the same as in the `model` command are only named."""
    context = typer.Context(command)
    known = {} if command is model else model.group_flags(typer.Context(model))
    known_rows = {row for rows in known.values() for row in rows}
    usage = " ".join(["napari-fisheye", command.name, *command.collect_usage_pieces(context)])
    blocks = [
        f"## {command.name}",
        f"`{usage}`",
        format_paragraphs(inspect.cleandoc(command.help).partition("\n\n")[2]),
        "\n".join(["```sh", *command.list_examples(), "```"]),
    ]

    def name_flags(rows: list[tuple[str, str]]) -> str:
        flags = ", ".join(re.findall(r"--[\w-]+", spelling)[0] for spelling, _ in rows)
        return flags and f"As for [`{model.name}`](#{model.name}): {escape(flags)}."

    further = []
    for group, rows in command.group_flags(context).items():
        rows = [row for row in rows if row[0] != "--help"]
        own = [(f"`{row[0]}`", format_prose(row[1])) for row in rows if row not in known_rows]
        shared = [row for row in rows if row in known_rows]
        if group in known and not own:
            further += shared
        elif rows:
            table = format_table(("Flag", "Meaning"), own) if own else ""
            note = "" if group in known else format_prose(group[1])
            blocks += [f"### {group[0]}", note, table, name_flags(shared)]
    if further:
        blocks += ["### Further flags", name_flags(further)]
    return "\n\n".join(filter(None, blocks))


def format_table(titles: tuple[str, ...], rows: list[Any]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (titles, *rows)]
    head, *body = (f"| {line} |" for line in lines)
    return "\n".join([head, "|---" * len(titles) + "|", *body])


def format_paragraphs(text: str) -> str:
    """Paragraphs and lists, with one line for each paragraph and each item."""
    return "\n\n".join(
        "\n".join(map(format_prose, re.split(r"\n(?=- )", paragraph)))
        for paragraph in text.split("\n\n")
    )


def format_prose(text: str) -> str:
    return escape(" ".join(text.split()))


def escape(text: str) -> str:
    """Plain text as Markdown. Code stays code, and flags become code."""
    parts = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)", text.replace("``", "`"))
    parts[::2] = [re.sub(r"[*<]", r"\\\g<0>", part) for part in parts[::2]]
    parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
    return "".join(parts)


def refresh(text: str, describe: Callable[[list[str]], str]) -> str:
    return GENERATED.sub(lambda part: f"{part[1]}\n{describe(part[2].split())}\n\n{part[3]}", text)


def make_pages() -> dict[Path, str]:
    """What each page should hold now."""
    pages = {DOCS / "python.md": describe_names, DOCS / "command.md": describe_commands}
    return {path: refresh(path.read_text("utf-8"), describe) for path, describe in pages.items()}


if __name__ == "__main__":
    for path, text in make_pages().items():
        path.write_text(text, "utf-8", newline="\n")
