"""The search for the lens under which most segments are straight and run toward a few points."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.calibration.fit.manhattan.directions import (
    add_other_directions,
    find_main_directions,
)
from napari_fisheye.calibration.fit.manhattan.lens import FIELD, SHAPE, ZernikeLens
from napari_fisheye.calibration.fit.manhattan.scene import Scene

LensScene = Scene[ZernikeLens]

_FIELDS = np.log(np.radians(np.geomspace(40, 140, 15)))  # halves, from narrow to very wide
_RESHAPINGS = 0.035, -0.035, -0.08  # from equidistant toward equisolid and stereographic
_FOR_FIELD, _FOR_RIVALS = 150, 300  # how many of a picture's longest segments a stage uses
_PICTURES_SEARCHED = 3
_FOLLOWED = 3  # starts for each prior
_SAME = 0.005  # lenses whose numbers differ by less are one
_HOPELESS = 10.0  # a start whose score is so far behind the best is given up


def search_lens(
    starts: Sequence[LensScene], progress: Progress = ignore_progress
) -> list[LensScene]:
    """The minima that several starts lead to, with the best score first.

    All starts have the same segments. Each stage allows the lens less slack than the one before.
    """
    segments = starts[0].segments
    some = segments.longest(round(_FOR_RIVALS / math.sqrt(segments.pictures.max() + 1)))

    def settle(scene: LensScene) -> LensScene:
        scene = find_main_directions(replace(scene, segments=some), 0.8, 500).refine(0.8)
        return add_other_directions(scene).refine(0.4, 0.15)

    rivals: list[LensScene] = []
    priors = dict.fromkeys(start.prior for start in starts)
    for done, prior in enumerate(priors, 1):
        rough = (one for start in starts if start.prior is prior for one in search_field(start)[:2])
        own = _rank(map(settle, _rank(one.refine(1.5, 1) for one in rough)[:_FOLLOWED]))
        # Lenses of different shapes make edges about equally straight, with other directions.
        rivals += _rank([*own, *(settle(_reshape(own[0], change)) for change in _RESHAPINGS)])
        progress(0.4 + 0.4 * done / len(priors))
    least = max(rival.score for rival in rivals) - _HOPELESS
    whole = (replace(one, segments=segments, slack=0) for one in rivals if one.score >= least)
    return _rank(add_other_directions(one).converge() for one in whole)


def search_field(start: LensScene) -> list[LensScene]:
    """A start with each of a row of fields, judged on the pictures with the most long segments."""
    segments = start.segments
    richest = np.argsort(-np.bincount(segments.pictures, segments.lengths**2))[:_PICTURES_SEARCHED]
    few = segments.select(np.isin(segments.pictures, richest)).longest(_FOR_FIELD)
    lenses = (start.lens, *(start.lens.with_numbers(FIELD, field) for field in _FIELDS))
    scenes = (replace(start, segments=few, lens=lens) for lens in lenses)
    return _rank(find_main_directions(scene, 1.5, 300) for scene in scenes)


def straighten_edges(start: LensScene) -> LensScene:
    """The minimum for a start without directions, where only straightness counts."""
    lenses = (start.lens.with_numbers(FIELD, field) for field in _FIELDS)
    scenes = _rank(replace(start, lens=lens, slack=math.radians(5)) for lens in lenses)
    return scenes[0].refine(5, 2, 1, 0.3, 0).converge()


def _reshape(scene: LensScene, change: float) -> LensScene:
    """With another first term of the shape, and about the same angles near the rim."""
    places = FIELD + SHAPE[:1]
    numbers = scene.lens.numbers[places] + [-change / 2, change]
    return replace(scene, lens=scene.lens.with_numbers(places, numbers))


def _rank(scenes: Iterable[LensScene]) -> list[LensScene]:
    """The best first, and without those that repeat a better one."""
    kept: list[LensScene] = []
    for scene in sorted(scenes, key=lambda scene: -scene.score):
        if all(np.abs(scene.lens.numbers - one.lens.numbers).max() > _SAME for one in kept):
            kept.append(scene)
    return kept
