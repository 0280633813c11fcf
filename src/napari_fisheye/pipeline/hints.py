"""Signs that a picture is no fisheye photograph, but a panorama or labels."""

import numpy as np

from napari_fisheye.io import Picture, formats
from napari_fisheye.pipeline.options import Options

# Neighbouring columns of a photograph correlate by 0.9 and more, and unrelated ones by far less.
_JOINING_CORRELATION = 0.8
_FEWEST_ROWS = 32
_MOST_LABELS = 256
# Labels come in patches. In a dark or coarse photograph, noise makes many neighbours differ.
_LEAST_SHARE_OF_EQUAL_NEIGHBOURS = 0.9
# A drawn gradient also has few values, but it changes from one to the next in the smallest steps.
_MOST_SHARE_OF_SMALL_STEPS, _FEWEST_SHADES = 0.8, 32
_SAMPLED_ROWS = 128

PANORAMA_HINT = (
    "it is 2 by 1 and its ends join, so it seems to be a panorama, but it is taken for a "
    "fisheye; use --from equirect"
)


def find_hints(picture: Picture, options: Options) -> list[str]:
    """What to tell the user of a picture. Its first frame is read only if there may be a hint."""
    if not (_may_be_panorama(picture, options) or _may_be_labels(picture, options)):
        return []
    frame, hints = picture.stack.read(0), []
    if seems_panorama(picture, frame, options):
        hints.append(PANORAMA_HINT)
    if _may_be_labels(picture, options) and _looks_like_labels(frame):
        hints.append(
            "it has so few values that they seem to be labels, which are mixed at their edges; "
            "use --as-labels to keep them"
        )
    return hints


def seems_panorama(picture: Picture, frame: np.ndarray, options: Options) -> bool:
    # One half is enough, since an edge in the scene may run along the ends of the other.
    parts = frame, frame[: len(frame) * 2 // 5], frame[len(frame) * 3 // 5 :]
    return _may_be_panorama(picture, options) and any(map(_ends_join, parts))


def _may_be_panorama(picture: Picture, options: Options) -> bool:
    height, width = picture.frame_shape
    has_lenses = picture.dual or options.camera.dual or options.camera.given
    is_stated = has_lenses or picture.target or options.output.from_view
    return not is_stated and abs(width - 2 * height) <= 2 and height >= _FEWEST_ROWS


def _may_be_labels(picture: Picture, options: Options) -> bool:
    entry = formats.find_format(picture.paths[0]) if picture.paths else None
    is_exact = picture.stack.dtype.kind in "iu" and not (entry and entry.is_lossy)
    is_photograph = picture.video or picture.mosaic or picture.is_linear
    return is_exact and not is_photograph and options.output.interpolation != "nearest"


def _ends_join(frame: np.ndarray) -> bool:
    """The first column goes on from the last as smoothly as other columns do.

    A fisheye's dark surround does so too, but it has no detail.
    """
    columns = np.nan_to_num(np.atleast_3d(frame)[:, [-2, -1, 0, 1], :3].astype(float), posinf=0)
    before, last, first, after = np.moveaxis(columns.mean(axis=2), 1, 0)
    lit = np.abs(first - np.median(first)) > 0.02 * np.ptp(first)
    if lit.mean() < 0.5 or not (last.std() and first.std()):
        return False
    usual = (np.abs(last - before).mean() + np.abs(after - first).mean()) / 2
    is_smooth = np.abs(first - last).mean() <= 3 * usual + 0.02 * first.std()
    return bool(is_smooth and np.corrcoef(first, last)[0, 1] > _JOINING_CORRELATION)


def _looks_like_labels(frame: np.ndarray) -> bool:
    rows = np.atleast_3d(frame[:: max(len(frame) // _SAMPLED_ROWS, 1)])
    changes = (rows[:, 1:] != rows[:, :-1]).any(axis=2)
    if not changes.any() or 1 - changes.mean() < _LEAST_SHARE_OF_EQUAL_NEIGHBOURS:
        return False
    before, after = (side[changes].astype(float) for side in (rows[:, :-1], rows[:, 1:]))
    count = len(np.unique(np.vstack([before, after]), axis=0))
    is_shaded = np.mean(np.abs(after - before).max(axis=1) <= 2) > _MOST_SHARE_OF_SMALL_STEPS
    return count <= _MOST_LABELS and not (is_shaded and count >= _FEWEST_SHADES)
