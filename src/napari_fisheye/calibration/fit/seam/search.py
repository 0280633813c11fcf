"""The coarse search: where the two lenses' strips lie on each other, to about a degree."""

import numpy as np
from scipy import fft, ndimage

from napari_fisheye.calibration.fit.seam.offsets import Offset
from napari_fisheye.calibration.fit.seam.strips import (
    Strip,
    angles_from_rays,
    compute_harmonics,
    rays_from_angles,
)
from napari_fisheye.geometry import Rig
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Ints

_STEP = 0.5  # degrees per sample
_SECTORS = 30
_COMPARED = 10.0  # degrees to either side of the seam
_MOST_TILT = 8.0  # degrees across the seam, from a tilted lens and from centres that are off
_MOST_GAP = 70.0  # degrees across the seam, from a wrong field
_MOST_SWAY = 4.0  # degrees along the seam, from centres that are off
_TWISTS = 3  # how many rolls of the back lens are followed up
_RIVAL = 0.6  # the share of the best score from which another offset is worth a try
_TRIALS = 4000


def find_offsets(rig: Rig, planes: np.ndarray, fields: tuple[float, float]) -> list[Offset]:
    """The likeliest offsets of a rig whose true field lies between `fields`, best first."""
    camera, seam = rig.cameras[0], rays_from_angles(np.full(1, 90.0), np.zeros(1))
    # Where the rig puts the pixels that would lie on the seam if it had those fields.
    seen = [camera.rays(*camera.with_field(fov).pixels(seam)[:2]) for fov in fields[::-1]]
    low, high = (2 * float(angles_from_rays(rays)[0][0] - 90) for rays in seen)
    gaps = max(low, -_MOST_GAP), min(high, _MOST_GAP)
    if not gaps[0] < gaps[1] or camera.limited(fields[1]).fov <= 180:
        return []
    evidence, shifts = _evidence(rig, planes, gaps)
    sway = round(_MOST_SWAY / _STEP)
    by_twist = ndimage.maximum_filter1d(evidence.max(axis=1), sway + 1, axis=1, mode="wrap")
    merit = ndimage.uniform_filter1d((by_twist**2).sum(axis=0), 3, mode="wrap")
    found, twist = [], 0  # most cameras have both lenses upright
    for _ in range(_TWISTS):
        columns = twist + np.arange(-2 * sway, 2 * sway + 1)
        found.append(_consensus(evidence.take(columns, axis=2, mode="wrap"), shifts, columns, gaps))
        merit[(twist + np.arange(-2 * sway, 2 * sway + 1)) % len(merit)] = 0
        twist = int(merit.argmax())
    found.sort(key=lambda pair: -pair[0])
    untilted = Offset(*np.multiply(found[0][1], (1, 0, 0)))
    return [*(offset for score, offset in found if score > _RIVAL * found[0][0]), untilted]


def _evidence(rig: Rig, planes: np.ndarray, gaps: tuple[float, float]) -> tuple[Floats, Ints]:
    """How well each sector matches at each shift across and along; and the shifts across."""
    strip = Strip(min(_COMPARED + (max(map(abs, gaps)) + _MOST_TILT) / 2, 60), _STEP)
    (front, front_seen), (back, back_seen) = strip.details(planes, rig)
    height, width = front.shape[1:]
    shifts = np.arange(round((gaps[0] - _MOST_TILT) / _STEP), (gaps[1] + _MOST_TILT) / _STEP + 1)
    shifts = shifts[np.abs(shifts) < height].astype(int)
    size = fft.next_fast_len(height + int(np.abs(shifts).max())), width
    first, second = (
        np.concatenate([np.clip(detail, -2, 2), seen.any(axis=0, keepdims=True)], dtype=np.float32)
        for detail, seen in ((front, front_seen), (back, back_seen))
    )
    spectrum = fft.rfft2(second, size).conj()
    evidence = np.empty((_SECTORS, len(shifts), width), np.float32)
    for sector in range(_SECTORS):
        cross = fft.rfft2(first * (np.arange(width) * _SECTORS // width == sector), size) * spectrum
        products, counts = (fft.irfft2(x, size)[shifts] for x in (cross[:-1].mean(0), cross[-1]))
        evidence[sector] = products / np.sqrt(np.maximum(counts, 0) + 50)
    return np.maximum(evidence, 0), shifts


def _consensus(
    evidence: Floats, shifts: Ints, columns: Ints, gaps: tuple[float, float]
) -> tuple[float, Offset]:
    """The best offset through the peaks of three sectors (RANSAC), after its score."""
    design = compute_harmonics((np.arange(_SECTORS) + 0.5) * 360 / _SECTORS)
    flat = evidence.reshape(_SECTORS, -1)
    rows, cols = np.divmod(flat.argmax(axis=1), evidence.shape[2])
    peaks = _STEP * np.column_stack([shifts[rows], columns[cols]])
    odds = flat.max(axis=1).astype(float) ** 2 + 1e-9
    picks = np.random.default_rng(0).choice(_SECTORS, (_TRIALS, 3), p=odds / odds.sum())
    chosen = design[picks]
    # A small ridge on the tilts keeps the system solvable for sectors that lie close together.
    normal = chosen.swapaxes(1, 2) @ chosen + np.diag([0, 0.01, 0.01])
    across, along = np.moveaxis(np.linalg.solve(normal, chosen.swapaxes(1, 2) @ peaks[picks]), 2, 0)
    rows = np.rint(across @ design.T / _STEP - shifts[0]).astype(int)
    cols = np.rint(along @ design.T / _STEP - columns[0]).astype(int)
    # Parallax moves things across the seam, so the tolerance is wider that way.
    lenient = (evidence + ndimage.maximum_filter(evidence, (1, 5, 3))) / 2
    padded = np.pad(lenient, ((0, 0), (1, 1), (1, 1)))
    at = np.clip(rows + 1, 0, len(shifts) + 1), np.clip(cols + 1, 0, len(columns) + 1)
    scores = (padded[np.arange(_SECTORS), *at] ** 2).sum(axis=1)
    scores *= (np.hypot(*across.T[1:]) < _MOST_TILT) & (np.hypot(*along.T[1:]) < _MOST_SWAY)
    scores *= (across[:, 0] > gaps[0] - 2) & (across[:, 0] < gaps[1] + 2)
    # With detail only on the horizon, all tilts about it score alike, and the least is likeliest.
    scores /= 1 + (np.hypot(*across.T[1:]) / _MOST_TILT) ** 2 / 4
    best = scores.argmax()
    return float(scores[best]), Offset(across[best], along[best])
