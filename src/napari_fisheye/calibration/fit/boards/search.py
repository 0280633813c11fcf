"""Going through the frames for views of the board."""

import math
from typing import NamedTuple

import numpy as np

from napari_fisheye._utils.progress import Progress
from napari_fisheye.calibration.fit.boards import corners
from napari_fisheye.calibration.fit.boards.frames import BoardFrames
from napari_fisheye.calibration.fit.boards.poses import Board, Boards
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.geometry.sphere import Floats

FEWEST_VIEWS = 3
ADVICE = (
    "Take 10 or more pictures with the board close to the lens, tilted in different ways, and in "
    "every part of the picture"
)

_GLIMPSES = 8
_GLIMPSED_PIXELS = 60e6
_CLOSE_GLIMPSES = 2
_FAILED_SECOND_LOOKS = 6  # after so many in a row, the other lost frames are taken to be empty
_SAME_VIEW = 0.005  # as a share of the frame's side


class BoardDetections(NamedTuple):
    """All positions are in pixels of the small grey images."""

    boards: dict[int, Board]
    """By the number of their frame."""
    model: Model
    """A rough camera."""
    background: Floats
    """The mean of the frames."""


def find_boards(
    frames: BoardFrames, size: tuple[int, int] | None, progress: Progress
) -> BoardDetections:
    """The different views of the board. Too few raise a ValueError."""
    corners.import_opencv()
    if size is None and not _shows_a_board(frames, progress):
        check_enough(0)
    greys: dict[int, np.ndarray] = {}
    seeds: dict[int, Board] = {}
    for number, grey in frames.samples():
        progress(0.05 + 0.55 * len(greys) / frames.sample_count)
        greys[number] = grey
        if seed := corners.find(grey, size):
            seeds[number] = seed
    # The detector does better when it is told the size.
    likely = max((seed.size for seed in seeds.values()), key=math.prod, default=None)
    for number in greys.keys() - seeds.keys() if likely and not size else ():
        progress(0.6)
        if seed := corners.find(greys[number], likely, closely=False):
            seeds[number] = seed
    different = _select_distinct(seeds, frames)
    if len(different) < 2:
        check_enough(len(different))
    model = Boards(list(different.values())).first_model(frames.small_shape, frames.pixel_aspect)

    grown = {}
    for done, (number, seed) in enumerate(seeds.items()):
        progress(0.65 + 0.1 * done / len(seeds))
        if board := corners.complete_board(greys[number], seed, model):
            grown[number] = board
    if len(grown) < 2:
        check_enough(len(grown))
    model = Boards(list(grown.values())).rough(model).model

    boards, failures = {}, 0
    for done, (number, grey) in enumerate(greys.items()):
        progress(0.8 + 0.2 * done / len(greys))
        start = grown.get(number) or seeds.get(number)
        board = corners.complete_board(grey, start, model) if start else None
        if board is None and failures < _FAILED_SECOND_LOOKS:
            tries = (
                corners.complete_board(grey, s, model) for s in corners.find_rectified(grey, model)
            )
            board = next(filter(None, tries), None)
            failures = 0 if board else failures + 1
        if board:
            boards[number] = board
    boards = _select_distinct(boards, frames)
    check_enough(len(boards))
    background = sum((grey.astype(np.float32) for grey in greys.values()), np.zeros(1, np.float32))
    return BoardDetections(boards, model, background / len(greys))


def check_enough(views: int) -> None:
    if views == 0:
        raise ValueError(
            "no chessboard was found; use a sharp, plain one of at least 4 by 4 squares, and not "
            "ChArUco, AprilGrid or circles"
        )
    if views < FEWEST_VIEWS:
        raise ValueError(
            f"a fit needs at least {FEWEST_VIEWS} different views of the chessboard, but found "
            f"{views}. {ADVICE}"
        )


def _shows_a_board(frames: BoardFrames, progress: Progress) -> bool:
    """A quick look at a few frames, so that pictures of something else are soon refused."""
    count = int(np.clip(_GLIMPSED_PIXELS / math.prod(frames.shape), 3, _GLIMPSES))
    for done, (_, grey) in enumerate(frames.glimpses(count)):
        progress(0.05 * done / count)
        if corners.find(grey, None, closely=done < _CLOSE_GLIMPSES):
            return True
    return False


def _select_distinct(boards: dict[int, Board], frames: BoardFrames) -> dict[int, Board]:
    """The boards without repeats, which would add nothing but make the fit seem surer."""
    kept: dict[int, Board] = {}
    tolerance = _SAME_VIEW * min(frames.small_shape)
    for number, board in sorted(boards.items(), key=lambda item: -len(item[1].nodes)):
        some = board.pixels[:: len(board.pixels) // corners.FEWEST_CORNERS, None]
        gaps = (
            np.linalg.norm(some - other.pixels, axis=2).min(axis=1).max() for other in kept.values()
        )
        if all(gap > tolerance for gap in gaps):
            kept[number] = board
    return dict(sorted(kept.items()))
