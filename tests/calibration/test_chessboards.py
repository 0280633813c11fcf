import dask.array as da
import numpy as np
import pytest
from PIL import Image

from napari_fisheye import Camera, read, write
from napari_fisheye._utils.progress import Cancelled
from napari_fisheye.calibration.fit.boards import corners
from napari_fisheye.calibration.fit.boards.frames import BoardFrames
from napari_fisheye.calibration.fit.chessboards import fit_camera_to_chessboards
from napari_fisheye.calibration.fit.model import Model
from tests.calibration.boards import photographs, poses, worst_degrees

slow = pytest.mark.slow
SMALL = Camera.from_circle((360, 400), center=(182, 195), radius=175, fov=190)


@pytest.fixture(scope="module")
def views():
    return np.array(photographs(SMALL, (6, 4), poses(5, 60)))


@slow
def test_real_photographs_give_the_published_centre(data):
    fit = fit_camera_to_chessboards(read(data / "calib/boofcv/chessboard"))
    assert fit.corners == (6, 4)
    assert len(set(fit.frames[fit.used])) == 26
    assert fit.origin.detail == "26 views of a chessboard"
    assert np.hypot(*np.subtract(fit.camera.center, (319.72, 319.18))) < 1
    misses = np.hypot(*(fit.predicted - fit.pixels).T)
    assert fit.rms == pytest.approx(np.sqrt(np.mean(misses[fit.used] ** 2)))
    assert np.sqrt(np.mean(misses**2)) < 0.35
    assert 2 * fit.origin.reach < fit.camera.fov < 2 * np.degrees(fit.camera.lens.limit)
    assert (fit.warnings, fit.origin.assumed) == ((), ("up", "north"))


@slow
@pytest.mark.parametrize(
    ("shape", "lens", "board", "placing"),
    [
        ((500, 500), {"center": (255, 243), "radius": 240, "fov": 220}, (7, 7), (8, 90)),
        ((260, 540), {"radius": (125, 250), "projection": "equisolid"}, (7, 5), (8, 60)),
        ((400, 600), {"radius": 361, "projection": "equisolid"}, (6, 6), (8, 50, 0, 1.1)),
        ((500, 500), {"fov": 200, "projection": "stereographic"}, (9, 6), (6, 70, 0, 0.3)),
    ],
    ids=["220 degrees", "squeezed", "full frame", "very close"],
)
def test_other_lenses_and_boards(shape, lens, board, placing):
    truth = Camera.from_circle(shape, **lens)
    fit = fit_camera_to_chessboards(photographs(truth, board, poses(*placing)))
    assert fit.corners == board
    assert fit.rms < 0.15
    assert worst_degrees(fit.camera, truth, truth.fov / 2) < 0.25
    assert worst_degrees(fit.camera, truth, 90) < fit.origin.uncertainty
    assert fit.camera.fov == pytest.approx(truth.fov, abs=1)


@slow
def test_a_flattened_view_shows_a_board_on_the_rim():
    camera = Camera.from_circle((500, 500), fov=220)
    frame = photographs(camera, (7, 5), list(poses(2, 80, distance=0.7))[1:])[0]
    with np.errstate(all="ignore"):
        seed = next(corners.find_rectified(frame, Model(camera)))
        assert corners.complete_board(frame, seed, Model(camera)).size == (7, 5)


@slow
def test_large_frames_are_reported_in_their_own_pixels(views):
    large = [np.asarray(Image.fromarray(v).resize((2400, 2160), Image.BICUBIC)) for v in views[1:]]
    fit = fit_camera_to_chessboards(large, (4, 6))
    assert fit.camera.shape == (2160, 2400)
    assert fit.camera.center == pytest.approx((182.5 * 6 - 0.5, 195.5 * 6 - 0.5), abs=1.5)
    assert np.hypot(*(fit.predicted - fit.pixels).T)[fit.used].max() < 4 * fit.rms


def test_every_kind_of_input_gives_the_same_frames(views, tmp_path):
    paths = [tmp_path / f"{number}.png" for number in range(len(views))]
    for path, view in zip(paths, views, strict=True):
        write(path, view, SMALL)
    colour = np.repeat(views[..., None], 3, axis=-1)
    deep = [views.astype(">u2") * 200, views / 255 - 3, da.from_array(colour.astype("f4"))]
    for images in [
        paths,
        tmp_path,
        read(paths),
        iter(views),
        [views[:2], views[2:]],
        colour,
        *deep,
    ]:
        greys = np.array([grey for _, grey in BoardFrames.of(images).samples()])
        assert np.corrcoef(greys.ravel(), views.ravel())[0, 1] > 0.999


def test_a_long_video_is_sampled_for_sharp_frames():
    video = np.full((600, 20, 20), 100, np.uint8)
    video[4::10, ::2] = 200
    assert [number for number, _ in BoardFrames.of(video).samples()] == list(range(4, 600, 10))


@slow
def test_a_view_through_another_lens_is_left_out(views):
    other = photographs(SMALL.with_field(130), (6, 4), list(poses(3, 25))[2:])
    more = photographs(SMALL, (6, 4), poses(4, 50, seed=1))
    fit = fit_camera_to_chessboards([*views, *more, *other])
    assert set(fit.frames[fit.used]) == set(range(9))
    assert "number 10 of 10" in fit.notes[1]
    assert worst_degrees(fit.camera, SMALL, 95) < 0.25


@slow
def test_a_few_boards_in_the_middle_come_with_warnings():
    camera = Camera.from_circle((500, 500), fov=190)
    fit = fit_camera_to_chessboards(photographs(camera, (6, 4), poses(7, 15, distance=1.3)))
    assert "Show it all around the rim" in fit.warnings[1]
    assert "Take 10 or more" in fit.warnings[0]


@slow
def test_views_that_cannot_settle_the_camera_are_refused(views):
    with pytest.raises(ValueError, match=r"at least 3 different views.*found 1. Take 10"):
        fit_camera_to_chessboards(views[[1] * 5])
    with pytest.raises(ValueError, match=r"corners is 7x5, but .* has 6x4 inner corners"):
        fit_camera_to_chessboards(views, (7, 5))
    face_on = photographs(SMALL, (6, 4), poses(5, 3, distance=1.3, tilt=1))
    with pytest.raises(ValueError, match="too alike"):
        fit_camera_to_chessboards(face_on)


@slow
@pytest.mark.parametrize("name", ["canopy/hemispher_chestnut_fce8.jpg", "sun"])
def test_pictures_of_other_things_are_refused(data, name):
    with pytest.raises(ValueError, match=r"no chessboard was found.*not ChArUco"):
        fit_camera_to_chessboards(data / name)


@slow
def test_progress_grows_to_one_and_can_cancel(views):
    shares = []
    fit_camera_to_chessboards(views[1:], progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)

    def cancel(share):
        raise Cancelled

    with pytest.raises(Cancelled):
        fit_camera_to_chessboards(views, progress=cancel)


@pytest.mark.parametrize(
    ("images", "size", "error", "words"),
    [
        ([], None, ValueError, "empty list"),
        (5, None, TypeError, "images must be a stack"),
        ([None], None, TypeError, "images must be a path"),
        ([np.zeros((40, 40)), np.zeros((40, 50))], None, ValueError, "image 1 has shape"),
        (np.full((3, 40, 40), np.nan), None, ValueError, "no chessboard"),
        (np.zeros((3, 5, 5), bool), (4, 3), ValueError, "no chessboard"),
        (np.zeros((40, 40)), (8, 2), ValueError, "whole numbers from 3 to 100"),
        (np.zeros((40, 40)), "8x6", TypeError, "corners"),
    ],
)
def test_bad_arguments_are_named(images, size, error, words):
    with pytest.raises(error, match=words):
        fit_camera_to_chessboards(images, size)
