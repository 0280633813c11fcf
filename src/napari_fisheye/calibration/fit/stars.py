"""Fitting a camera to the stars in its pictures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_fisheye._utils.progress import Progress, ignore_progress
from napari_fisheye.calibration.circle import Circle
from napari_fisheye.calibration.fit import star_lens
from napari_fisheye.calibration.fit.model import Model
from napari_fisheye.calibration.fit.result import CameraFit, degrees_between
from napari_fisheye.calibration.fit.solver import Solution, make_reprojection_errors
from napari_fisheye.calibration.fit.star_lens import StarEvidence
from napari_fisheye.calibration.fit.uncertainty import DOUBTFUL, estimate_uncertainty
from napari_fisheye.calibration.sky import ephemeris, frame_selection, matching, tilt
from napari_fisheye.calibration.sky.catalogue import load_catalogue
from napari_fisheye.calibration.sky.diagnosis import explain_refusal
from napari_fisheye.calibration.sky.frame_selection import Look, scale_progress
from napari_fisheye.calibration.sky.identification import (
    ACCEPTED,
    BEYOND_DOUBT,
    SearchResult,
    SearchSetup,
    identify,
)
from napari_fisheye.calibration.sky.matching import Pairs
from napari_fisheye.calibration.sky.series import SkySeries, check_series
from napari_fisheye.calibration.sky.zenith import Pointing, ZenithChoice, choose_zenith
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Ints

if TYPE_CHECKING:
    import pandas as pd

_WORST_ERROR = 1.0  # degrees, within the reach of the stars
_PRECESSION = 0.14  # degrees by which the pole of the catalogue lies beside that of 2025


@dataclass(frozen=True, eq=False, kw_only=True)
class StarFit(CameraFit):
    """A `CameraFit` that also lists the stars.

    Parameters
    ----------
    stars : pandas.DataFrame
        One row for each entry of `residuals`. It has the columns ``row`` and ``col`` (where the
        star was seen), ``ra`` and ``dec`` (degrees, J2000), ``magnitude`` and ``name``. For
        several frames, it also has ``frame``.
    """

    stars: pd.DataFrame


def fit_camera_to_stars(
    image: Any,
    *,
    time: datetime | str | Sequence[datetime | str] | None = None,
    site: Sequence[float] | None = None,
    progress: Progress = ignore_progress,
) -> StarFit:
    """Find a camera's centre, scale, radial law, mirror and north from a picture of the night sky.

    It needs no first guess. A time and a site add the true zenith. Without them, the optical axis
    is taken as the zenith, and ``origin.assumed`` holds "up". A time and a site that you give are
    used unless they put stars below the horizon. A file's own are corrected, with a warning, if a
    usual mistake explains a tilt.

    Parameters
    ----------
    image : array, list of arrays, or Picture
        One grey or colour frame, or several frames of a camera that did not move. Of a long
        series, a sample is used. A result of `read` brings its own times and site.
    time : datetime or ISO 8601 text, or one for each frame, optional
        The middle of the exposure. It is UTC unless it names a zone.
    site : (latitude, longitude) or (latitude, longitude, metres), optional
        Degrees north and east.
    progress : callable, optional
        It is called with the share of the work that is done, from 0 to 1.

    Returns
    -------
    StarFit
        It has the ``camera``, the table of ``stars`` and their ``residuals`` in degrees. Its
        ``origin`` gives the uncertainty and what is assumed, its ``warnings`` say what to act on,
        and its ``notes`` say which time and site were used.

    Raises
    ------
    ValueError
        If no pattern of stars is found, or if the stars do not settle the camera.
    TypeError
        If an argument is of the wrong kind.

    Examples
    --------
    For a file, call ``fit_camera_to_stars(read("night.fits"))``. This takes the plugin's sample:

    >>> from napari.components import ViewerModel
    >>> from npe2 import PluginManager
    >>> _ = PluginManager.instance().discover()
    >>> image = ViewerModel().open_sample("napari-fisheye", "night")[0].data
    >>> fit = fit_camera_to_stars(image, time="2026-08-12T22:30", site=(47.0, 11.0))
    >>> fit.stars.name[0], round(fit.camera.pitch, 1), fit.origin.assumed
    ('Arcturus', 87.5, ())
    """
    series = check_series(image, time, site, ("image", "time"))
    warnings = []
    if time is None and site is None and series.times and find_spec("erfa") is None:
        series = replace(series, times=None, site=None)
        warnings.append(
            "The file's time was not used, since that needs pyerfa. "
            'Install it with: pip install "napari-fisheye[sky]"'
        )
    looks, circle = frame_selection.select_looks(series, scale_progress(progress, 0.0, 0.35))
    looks, found = _identify_stars(series, looks, circle, scale_progress(progress, 0.35, 0.7))
    model, pairs, evidence, looks = _first_fit(series, looks, found)
    model, pairs, evidence = star_lens.match_and_refit(
        model, pairs, evidence, scale_progress(progress, 0.7, 0.9)
    )

    frames = np.array([look.frame for look in looks])[pairs.look]
    rays = pairs.rays(evidence.skies)
    up = choose_zenith(series, _find_pointing(series, model, pairs.pixels, rays, frames))
    rays = up.world_rays(rays @ up.turn.T)
    model = star_lens.rotate_model(model, up.axes @ up.turn)
    if not up.assumed:
        model = star_lens.refit(model, pairs.pixels, rays)
    solution = star_lens.fit_final_model(
        model, pairs.pixels, rays, scale_progress(progress, 0.9, 1.0)
    )
    fit = _result(solution, pairs, rays, circle, up, frames if len(series.stack) > 1 else None)
    notes = [*up.series.sources(frames[solution.used].tolist()), up.note]
    progress(1.0)
    return replace(
        fit,
        notes=tuple(filter(None, [*notes, *fit.notes])),
        warnings=tuple(filter(None, [*warnings, up.warning, *fit.warnings])),
    )


def _identify_stars(
    series: SkySeries, looks: list[Look], circle: Circle, progress: Progress
) -> tuple[list[Look], SearchResult]:
    """The named stars, and the looks with those first in which they were named."""
    best: tuple[list[Look], SearchResult] | None = None
    done, odds = 0.0, ACCEPTED

    def while_reading(share: float) -> None:
        """Reading more frames adds nothing to the share that is done, but it can be cancelled."""
        progress(done)

    for searched, others in frame_selection.propose_looks(series, looks, while_reading):
        scene, part = (
            _set_up_search(series, searched, circle),
            scale_progress(progress, done, (1 + done) / 2),
        )
        found = identify([look.peaks for look in searched], scene, part, thorough=done == 0)
        done = (1 + done) / 2
        if found and found.identity.odds >= odds:
            best, odds = (searched + others, found), found.identity.odds
        if odds >= BEYOND_DOUBT:
            break
    if best is not None:
        return best
    raise ValueError(f"no pattern of stars was found: {explain_refusal(series, looks, circle)}")


def _set_up_search(series: SkySeries, looks: list[Look], circle: Circle) -> SearchSetup:
    turns, horizon = np.eye(3)[None], None
    if to_earth := [ephemeris.earth_axes(look.time) for look in looks if look.time]:
        turns = np.swapaxes(to_earth, 1, 2) @ to_earth[0]
        if series.site is not None:
            horizon = ephemeris.horizon_axes(ephemeris.compute_zenith(series.site)) @ to_earth[0]
    return SearchSetup(series.shape, circle, series.pixel_aspect, turns, horizon)


def _first_fit(
    series: SkySeries, looks: list[Look], found: SearchResult
) -> tuple[Model, Pairs, StarEvidence, list[Look]]:
    """The camera of the named stars, in the Earth's frame or else in the first look's sky."""
    identity, specks = found.identity, found.specks
    pairs = Pairs(specks.frame[identity.specks], specks.pixels[identity.specks], identity.stars)
    is_timed = series.times is not None
    skies = [ephemeris.stars_over_earth(look.time) for look in looks if look.time]
    skies = skies or [load_catalogue().rays()]
    rays = pairs.rays(np.array(skies))
    model = star_lens.make_initial_model(
        identity, pairs.pixels, rays, series.shape, series.pixel_aspect
    )
    if not is_timed:
        model = star_lens.refit(model, pairs.pixels, rays)
        looks, others = looks[:1], looks[1:]
        for look in others:
            rays_of_sizes = (model.unproject(peaks[~peaks.is_sharp].pixels) for peaks in look.peaks)
            for seen in (*rays_of_sizes, model.unproject(look.peaks[0].pixels)):
                if (turn := matching.find_polar_rotation(seen, skies[0])) is not None:
                    looks.append(look)
                    skies.append(skies[0] @ turn.T)
                    break
    peaks = list(zip(*(look.peaks for look in looks), strict=True))
    return model, pairs, StarEvidence(peaks, np.array(skies), is_timed), looks


def _find_pointing(
    series: SkySeries, model: Model, pixels: Floats, rays: Floats, frames: Ints
) -> Pointing:
    camera, richest = model.camera(), int(np.bincount(frames).argmax())
    sign = tilt.find_sign_of_tilt(series.stack.read(richest), camera, pixels)

    def turn(shift: timedelta) -> Floats:
        time = (series.times or ())[richest]
        return ephemeris.earth_axes(time + shift) @ ephemeris.earth_axes(time).T

    return Pointing(camera.rotation[:, 1], rays, turn, tilt.find_opposites(camera, rays), sign)


def _level(solution: Solution, rays: Floats, up: ZenithChoice) -> tuple[Solution, Floats]:
    """The last fit moves the axis a little. Where the axis is the zenith, the world must follow."""
    matrix = ephemeris.horizon_axes(solution.model.rotation[:, 1] @ up.axes) @ up.axes.T
    return replace(solution, model=star_lens.rotate_model(solution.model, matrix)), rays @ matrix.T


def _result(
    solution: Solution,
    pairs: Pairs,
    rays: Floats,
    circle: Circle,
    up: ZenithChoice,
    frames: Ints | None,
) -> StarFit:
    """The fit with its stars, brightest first, and with what is to be said about the lens."""
    import pandas as pd

    order = np.flatnonzero(solution.used)
    order = order[np.argsort(pairs.stars[order], kind="stable")]
    pixels, stars = pairs.pixels[order], pairs.stars[order]
    reach = float(degrees_between(rays[order], solution.model.rotation[:, 1]).max())
    misses = degrees_between(solution.model.unproject(pixels), rays[order])
    error = max(solution.uncertainty(reach), float(np.median(misses)))
    if not error <= _WORST_ERROR:
        raise ValueError(
            f"{len(stars)} stars were found, but they leave the camera uncertain by {error:.1f}°; "
            "what helps is a picture with stars in more parts of the sky"
        )
    errors = make_reprojection_errors(pairs.pixels, rays)
    solution, fov, shortfall = star_lens.finish_lens(errors, solution, circle, reach)
    uncertainty = estimate_uncertainty(errors, solution, fov=fov)
    if up.series.times is None and "north" not in up.assumed:
        uncertainty = math.hypot(uncertainty, _PRECESSION / math.hypot(*up.ray[:2]))
    if up.is_axis:
        solution, rays = _level(solution, rays, up)
    camera, rays = solution.model.camera(fov), rays[order]

    notes, warnings = [], [shortfall]
    if is_short := reach < min(math.degrees(camera.reach), 90) - 10:
        notes.append(
            f"The stars reach {reach:.0f}° off axis. Beyond that, the lens is extrapolated."
        )
    if uncertainty > DOUBTFUL or len(stars) < star_lens.FEW:
        lack = f"The stars reach only {reach:.0f}° off axis" if is_short else "The stars leave gaps"
        lack = f"Only {len(stars)} stars were found" if len(stars) < 3 * star_lens.FEW else lack
        warnings.append(
            f"{lack}, so the rim is uncertain. More frames or a clearer night would help."
        )

    table = load_catalogue()
    columns: dict[str, np.ndarray] = {"row": pixels[:, 0], "col": pixels[:, 1]}
    columns |= {key: getattr(table, key)[stars] for key in ("ra", "dec", "magnitude", "name")}
    detail = f"{len(stars)} stars"
    if frames is not None:
        columns["frame"] = frames[order]
        detail += f" in {count} frames" if (count := len(set(frames[order]))) > 1 else ""
    used = np.ones(len(stars), bool)
    return StarFit.from_matches(
        camera,
        pixels,
        rays,
        used,
        detail,
        uncertainty=uncertainty,
        assumed=up.assumed,
        notes=notes,
        warnings=warnings,
        stars=pd.DataFrame(columns),
    )
