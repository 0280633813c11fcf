"""The examples of each released manual still run. The fixtures are never remade."""

import re
from pathlib import Path

import pytest

from tests.manuals import BLOCKS, run_blocks, run_sessions

ROOT = Path(__file__).parents[1]
PAGES = {
    (path.stem, page): text
    for path in sorted((ROOT / "tests/fixtures/manuals").iterdir())
    for page, text in re.findall(
        r"^## (\S+)\n(.*?)(?=^## |\Z)", path.read_text("utf-8"), re.M | re.S
    )
}
# The first manual fitted a camera to these stars, in a frame of 512 by 512 pixels.
STARS = """y,x,azimuth,elevation
109.3,311.2,20,35
228.9,338.9,75,60
385.5,373.7,140,25
352.3,222.8,200,50
264.2,97.3,265,30
208.3,225.0,320,70
"""


def is_in_todays_manual(page, text):
    today = ROOT / page
    return today.exists() and BLOCKS.findall(today.read_text("utf-8")) == BLOCKS.findall(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "page"),
    [key for key, text in PAGES.items() if not is_in_todays_manual(key[1], text)],
)
def test_the_examples_of_a_page_run(in_examples, release, page):
    Path("stars.csv").write_text(STARS)
    assert run_blocks(PAGES[release, page])


@pytest.mark.slow
def test_the_examples_of_the_reference_print_what_they_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = run_sessions(PAGES["451bb6a", "docs/python.md"])
    assert (failed, attempted > 100) == (0, True)
