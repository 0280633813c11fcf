"""The turn that lays one picture on another, from the SIFT features of both (Lowe, 2004)."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from skimage.feature import SIFT

from napari_fisheye.geometry import Camera, Equirect, Rig, View, sphere
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.geometry.rig import list_cameras
from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.turned import Turned

# Features are sought on the six faces of a cube. A stereographic view keeps their shapes.
_FACES = [
    Camera.from_circle((352, 352), fov=180, radius=352, projection="stereographic").oriented(*at, 0)
    for at in ((0, 0), (90, 0), (180, 0), (270, 0), (0, 90), (0, -90))
]
_TOLERANCE = 0.5  # degrees by which a match may miss the turn
_FEWEST_MATCHES = 12
_SURE = 0.3  # degrees of uncertainty

_UNRELATED = "A and B show too little of one scene to be aligned; check both lenses"
_MOVED = "a part of the scene has moved, as clouds do, and the turn may follow that part"
_LOOSE = "no one turn fits the whole picture, as with parallax, drifting clouds or a wrong lens"


@dataclass(frozen=True, eq=False)
class Alignment:
    rotation: Floats
    """The matrix from B's directions to A's."""
    angle: float
    uncertainty: float
    """In degrees, as the angle is."""
    matches: int
    doubts: tuple[str, ...]

    def __str__(self) -> str:
        figures = f"{self.angle:.2f}°, uncertainty {math.ceil(self.uncertainty * 100) / 100}°"
        return f"B is turned by {figures}, from {self.matches} matches"

    def turn(self, view: View, origin: Origin) -> View:
        view = Turned(view) if isinstance(view, Equirect) else view
        if isinstance(view, Turned):
            return Turned(view.grid, *sphere.orientation_of(self.rotation @ view.rotation))
        if not isinstance(view, Camera | Rig):
            raise ValueError("only a camera or an equirectangular panorama can be turned")
        angles = sphere.orientation_of(self.rotation @ list_cameras(view)[0].rotation)
        return replace(view.oriented(*angles), origin=origin)

    def inherit_origin(self, a: Origin | None, b: Origin | None) -> Origin:
        """That of the turned B. It keeps its lens, and has A's up and north."""
        a, b = (origin or Origin("file", "an unknown camera") for origin in (a, b))

        def merge(of_a: tuple[str, ...], of_b: tuple[str, ...]) -> tuple[str, ...]:
            return *({*of_b} & {"lens"}), *({*of_a} - {"lens"})

        is_known = a.assumed is not None and b.assumed is not None
        return replace(
            b.with_doubts(*a.doubts, *self.doubts),
            detail=f"{b.detail}, aligned by {self.matches} matches",
            assumed=merge(a.assumed or (), b.assumed or ()) if is_known else None,
            stated=merge(a.stated, b.stated),
            uncertainty=math.hypot(a.uncertainty or 0, b.uncertainty or 0, self.uncertainty),
        )


def find_turn(a: np.ndarray, view_a: View, b: np.ndarray, view_b: View) -> Alignment:
    """Align frame `b` to frame `a`. Frames that do not settle a turn raise `ValueError`."""
    a, b = _shrink(a, view_a), _shrink(b, view_b)
    tolerance = math.radians(max(_TOLERANCE, min(view_a.steps), min(view_b.steps)))
    faces = _draw_faces(a, view_a)
    ours, (rays, looks) = _find_features(faces), _find_features(_draw_faces(b, view_b))
    fixed, moving = _match(*ours, rays, looks)
    turn, agree = _find_consensus(fixed, moving, tolerance)
    # A mirror reverses one axis of a descriptor's 4 x 4 cells, and the 8 directions in each.
    flipped = looks.reshape(-1, 4, 4, 8)[:, :, ::-1, -np.arange(8)].reshape(-1, 128)
    first, second = _match(*ours, rays * (-1, 1, 1), flipped)
    _, mirrored = _find_consensus(first, second, tolerance)
    if mirrored.sum() > max(agree.sum(), _FEWEST_MATCHES):
        raise ValueError("B is a mirror image of A, which no turn mends; mirror one of the cameras")
    if agree.sum() < _FEWEST_MATCHES:
        raise ValueError(_UNRELATED)
    uncertainty, has_moved = _judge(fixed, turn.apply(moving) - fixed, tolerance)
    angle = math.degrees(turn.magnitude())
    if uncertainty > max(1, angle / 2):
        raise ValueError(f"{_LOOSE}; mask what has moved, or compare without aligning")
    if not _is_confirmed(faces, _draw_faces(b, view_b, turn)):
        raise ValueError(_UNRELATED)
    doubts = (_LOOSE,) if uncertainty > _SURE else (_MOVED,) * has_moved
    return Alignment(turn.as_matrix(), angle, uncertainty, int(agree.sum()), doubts)


def _shrink(frame: np.ndarray, view: View) -> Floats:
    """A grey frame that is not much finer than the faces."""
    planes = np.moveaxis(np.atleast_3d(frame)[..., :3], 2, 0)
    grey = Image.fromarray(np.add.reduce(planes, dtype=np.float32))
    scale = min(1.5 * min(view.steps) / _FACES[0].steps[0], 1)
    size = math.ceil(grey.width * scale), math.ceil(grey.height * scale)
    return np.asarray(grey.resize(size, Image.Resampling.BILINEAR))


def _draw_faces(grey: Floats, view: View, turn: Rotation | None = None) -> Floats:
    """(6, H, W), with NaN where nothing is seen. Values are ranks, which no exposure changes."""
    faces, back = [], np.eye(3) if turn is None else turn.as_matrix().T
    for face in _FACES:
        pixels = view.locate(sphere.rotate(back, face.rays(*np.indices(face.shape, float))))
        at = (np.array(pixels).T + 0.5) * grey.shape / view.shape - 0.5
        values = ndimage.map_coordinates(grey, np.nan_to_num(at.T), order=1, mode="nearest")
        faces.append(np.where(np.isnan(pixels[0]) | np.isinf(values), np.nan, values))
    if np.isnan(faces).all():
        return np.array(faces)
    levels, ranks = np.unique(np.nanpercentile(faces, range(0, 101, 5)), return_index=True)
    return np.asarray(np.interp(faces, levels, ranks / 20))


def _find_features(faces: Floats) -> tuple[Floats, Floats]:
    """Their directions (N, 3) and their descriptors (N, 128)."""
    rays, looks, axes = [np.empty((0, 3))], [np.empty((0, 128))], [x.rotation[:, 1] for x in _FACES]
    for number, face in enumerate(faces):
        sift, seen = SIFT(upsampling=1, c_dog=0.008), ~np.isnan(face)
        with suppress(RuntimeError):  # the face has no features
            sift.detect_and_extract(np.nan_to_num(face, nan=0.5).astype(np.float32))
            own = np.column_stack(_FACES[number].rays(*sift.positions.T.astype(float)))
            # The edge of the field belongs to the camera, and would always vote for no turn.
            room = ndimage.distance_transform_edt(np.pad(seen, 1))[tuple(sift.keypoints.T + 1)]
            keep = (room > 2 * sift.sigmas) & (np.inner(own, axes).argmax(axis=1) == number)
            rays.append(own[keep])
            looks.append(sift.descriptors[keep])
    return np.vstack(rays), np.vstack(looks).astype(np.float32)


def _match(rays_a: Floats, looks_a: Floats, rays_b: Floats, looks_b: Floats) -> Floats:
    """(2, N, 3): the directions of features that are much more alike than any others."""
    if min(len(rays_a), len(rays_b)) < 2:
        return np.empty((2, 0, 3))
    squares = (looks_a**2).sum(axis=1)[:, None] + (looks_b**2).sum(axis=1) - 2 * looks_a @ looks_b.T
    nearest, (best, second) = squares.argmin(axis=1), np.partition(squares, 1)[:, :2].T
    keep = (best < 0.8**2 * second) & (squares.argmin(axis=0)[nearest] == np.arange(len(rays_a)))
    # One place may have several descriptors, and must count once.
    return np.unique(np.array([rays_a[keep], rays_b[nearest[keep]]]), axis=1)


def _find_consensus(fixed: Floats, moving: Floats, tolerance: float) -> tuple[Rotation, np.ndarray]:
    """RANSAC. A crowd of matches counts little, so that a wide horizon outvotes one cloud."""
    turn, agree = Rotation.identity(), np.zeros(len(fixed), bool)
    if len(fixed) < _FEWEST_MATCHES:
        return turn, agree
    weights = 1 / KDTree(fixed).query_ball_point(fixed, math.radians(8), return_length=True)
    picks = np.random.default_rng(0).integers(len(fixed), size=(3000, 2))
    left, _, right = np.linalg.svd(fixed[picks].transpose(0, 2, 1) @ moving[picks])
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    cosines = (left @ right).reshape(-1, 9) @ (fixed[..., None] * moving[:, None]).reshape(-1, 9).T
    votes = cosines > math.cos(tolerance)
    agree = votes[(votes @ weights).argmax()]
    for _ in range(5):
        if agree.sum() >= _FEWEST_MATCHES:
            turn = Rotation.align_vectors(fixed[agree], moving[agree])[0]
            agree = np.linalg.norm(turn.apply(moving) - fixed, axis=1) < tolerance
    return turn, agree


def _is_confirmed(a: Floats, b: Floats) -> bool:
    """Whether the fine detail of all pixels, which was not fitted, agrees best with no shift."""
    a, b = (np.nan_to_num(ndimage.gaussian_laplace(x, 1.5, axes=(1, 2))) for x in (a, b))
    shifted = [np.vdot(a, np.roll(b, step, axis)) for step in (-8, 8) for axis in (1, 2)]
    return bool(np.vdot(a, b) > 2 * max(np.abs(shifted)))


def _judge(rays: Floats, misses: Floats, tolerance: float) -> tuple[float, bool]:
    """The uncertainty in degrees, and whether a part of the scene has moved on its own.

    Noise averages out. What neighbours miss alike does not: it is a flow, such as parallax, and the
    turn has taken up an unknown share of it.
    """
    sizes, near = np.linalg.norm(misses, axis=1), KDTree(rays).query(rays, range(2, 6))[1]
    agree = sizes < tolerance
    unlike = np.linalg.norm(misses[near] - misses[:, None], axis=2)
    moved = ~agree & ((unlike < (tolerance + sizes[:, None] / 4)).sum(axis=1) >= 2)
    # If many matches only just miss, those that agree are a part of the same flow.
    is_flow = (moved & (sizes < 3 * tolerance)).sum() > agree.sum() / 5
    used = agree | (moved & is_flow)
    near = KDTree(rays[used]).query(rays[used], range(2, 6))[1]
    flow = np.mean(np.sum(misses[used][near] * misses[used][:, None], axis=2))
    weakest = np.linalg.eigvalsh(agree.sum() * np.eye(3) - rays[agree].T @ rays[agree])[0]
    noise = np.mean(sizes[agree] ** 2) / 2 / weakest
    return math.degrees(3 * math.sqrt(noise + max(flow, 0))), bool(moved.sum() > agree.sum() / 5)
