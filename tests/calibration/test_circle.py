import dask.array as da
import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from napari_fisheye import detect_circle, io, load_camera
from napari_fisheye.pipeline.camera.circle import find_circle, settle_aspect
from napari_fisheye.pipeline.camera.evidence import sample_picture
from tests.helpers import read_image

SHAPE = 600, 800
CIRCLES = {"whole": (290.3, 420.6, 270), "cut": (310, 380, 370), "in a corner": (430, 560, 300)}


def shot(circle, surround=0.0, noise=0.01, seed=0):
    """A vignetted scene from 0 to 1 within a circle, and each pixel's distance from its centre."""
    generator = np.random.default_rng(seed)
    distance = np.hypot(*(np.indices(SHAPE) - np.reshape(circle[:2], (2, 1, 1)))) / circle[2]
    texture = sum(
        ndimage.gaussian_filter(generator.normal(size=SHAPE), size) * size for size in (3, 20)
    )
    scene = np.clip(0.55 + 0.25 * texture, 0.05, 0.9) * (1 - 0.3 * distance**2)
    inside = np.clip((1 - distance) * circle[2] / 1.5 + 0.5, 0, 1)
    image = inside * scene + (1 - inside) * surround + generator.normal(0, noise, SHAPE)
    return np.clip(image, 0, 1), distance


def with_text(image, distance):
    sheet = Image.fromarray((255 * image).astype(np.uint8))
    for place in ((5, 5), (560, 5), (5, 560), (560, 560)):
        ImageDraw.Draw(sheet).text(place, "2026-01-03 22:15", 255, font_size=28)
    return np.array(sheet)


def with_ring(image, distance):
    return image + 0.6 * np.exp(-(((distance - 1.09) / 0.012) ** 2))


def with_flare(image, distance):
    return image + 0.5 * np.exp(-((np.hypot(*(np.indices(SHAPE) - [[[120]], [[640]]])) / 110) ** 2))


def assert_near(found, circle, tolerance):
    assert (*found.center, found.radius) == pytest.approx(circle, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("place", CIRCLES)
@pytest.mark.parametrize(("surround", "noise"), [(0, 0.01), (0.15, 0.01), (0.1, 0.08), (1, 0.01)])
def test_a_visible_rim_is_found_on_any_surround(place, surround, noise):
    found = detect_circle(shot(CIRCLES[place], surround, noise)[0])
    assert found.confident
    assert_near(found, CIRCLES[place], 0.01 * CIRCLES[place][2])


@pytest.mark.slow
@pytest.mark.parametrize("clutter", [with_text, with_ring, with_flare])
def test_clutter_outside_the_circle_does_not_mislead(clutter):
    found = detect_circle(clutter(*shot(CIRCLES["whole"], 0.03)))
    assert found.confident
    assert_near(found, CIRCLES["whole"], 2.7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "store",
    [
        lambda image: (image * 60000 - 30000).astype(">i2"),
        lambda image: (image * 1e-9).astype(np.float32),
        lambda image: image.astype(np.float16),
        lambda image: image > 0.04,
        lambda image: np.where(image > 0.04, image, np.nan),
        lambda image: np.dstack([255 * image] * 3 + [np.full(SHAPE, 255)]).astype(np.uint8),
    ],
)
def test_any_dtype_will_do(store):
    assert_near(detect_circle(store(shot(CIRCLES["whole"], noise=0)[0])), CIRCLES["whole"], 1)


def test_a_stack_that_begins_in_the_dark_uses_its_other_frames():
    frames = [np.zeros(SHAPE)] * 3 + [shot(CIRCLES["whole"])[0]] * 6
    assert_near(detect_circle(da.stack(frames)), CIRCLES["whole"], 1)


@pytest.mark.parametrize(
    "image",
    [np.zeros(SHAPE), np.full(SHAPE, np.nan), shot((300, 400, 2000))[0], np.ones((1, 1))],
    ids=["blank", "NaN", "full frame", "one pixel"],
)
def test_without_a_rim_it_is_not_confident(image):
    found = detect_circle(image)
    assert not found.confident
    assert found.center == pytest.approx(np.subtract(image.shape, 1) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["fov180", "fov250", "fov200_pitch90", "fov190_yaw40_pitch25_roll15"]
)
def test_a_clean_render_is_found_to_half_a_pixel(data, name):
    image = read_image(data / f"rendered/{name}.png")
    found = detect_circle(image)
    assert found.confident
    assert_near(found, ((len(image) - 1) / 2,) * 2 + (len(image) / 2,), 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "centre", "radius"),
    [
        ("highbit/rcaiman_example_16bit.tif", (299.5, 299.5), 300),
        ("hdr/raytraverse_desk_vta.hdr", (499.5, 499.5), 500),
    ],
)
def test_a_real_image_that_was_cut_to_its_circle_gets_that_circle(data, name, centre, radius):
    found = detect_circle(io.read(data / name).stack.array())
    assert_near(found, (*centre, radius), 0.01 * radius)


@pytest.mark.slow
def test_the_gaps_of_a_dark_canopy_widen_its_outline(data):
    found = detect_circle(read_image(data / "canopy/hemispher_chestnut_fce8.jpg"))
    assert (found.confident, found.basis) == (False, "the outline of what is visible")
    assert_near(found, (852, 1136, 754), 0.04 * 754)


@pytest.mark.parametrize("level", [0.3, 0.6])
def test_a_cut_rim_in_a_lit_and_patterned_housing_is_not_taken_for_a_full_frame(level):
    image, distance = shot(CIRCLES["cut"])
    housing = level + 0.8 * (shot((300, 400, 2000), seed=1)[0] - 0.55)
    found = detect_circle(np.where(distance < 1, image + 0.25, housing))
    assert_near(found, CIRCLES["cut"], 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "canopy/hemispher_beech_fullframe.jpg",
        "equirect/theta_half_dome_gpano.jpg",
        "rendered/dual_fov195.png",
    ],
)
def test_a_real_image_without_one_circle_is_not_confident(data, name):
    assert not detect_circle(read_image(data / name)).confident


def behind_trees(circle, seed):
    """A smooth sky whose rim is hidden by a skyline, with a noisy glow around it."""
    generator = np.random.default_rng(seed)
    rows, cols = np.indices(SHAPE) - np.reshape(circle[:2], (2, 1, 1))
    heights = ndimage.gaussian_filter1d(generator.normal(size=360), 5, mode="wrap") * 0.4 + 0.07
    skyline = 1 - heights.clip(0, 0.3)[np.degrees(np.arctan2(rows, cols)).astype(int)]
    sky = np.hypot(rows, cols) < circle[2] * skyline
    glow = 0.1 + 0.1 * np.linspace(0, 1, SHAPE[1]) + generator.normal(0, 0.03, SHAPE)
    return with_text((glow + 0.4 * sky).clip(0, 1), None)


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_circle_behind_a_skyline_is_not_taken_for_a_full_frame(seed):
    assert_near(detect_circle(behind_trees(CIRCLES["cut"], seed)), CIRCLES["cut"], 15)


def test_a_dark_and_partly_masked_sky_gets_its_circle(data):
    assert_near(detect_circle(read_image(data / "allsky/trex_rgb.png")), (250, 275, 275), 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "canopy/hemispher_beech_fullframe.jpg",
        # By their stars, the horizon of these two lies outside the frame's corners.
        "stars/indi_no_clouds.jpg",
        "allsky/indi_night_mono_cropped.jpg",
    ],
)
def test_a_scene_that_reaches_the_corners_is_a_full_frame(data, name):
    image = read_image(data / name)
    assert detect_circle(image).radius == pytest.approx(np.hypot(*image.shape[:2]) / 2)


def test_a_ring_beside_a_cut_rim_is_not_joined_to_it(data):
    image = io.read(data / "fits/PKR_DASC_0558_20151007_082351.743.FITS").stack.array()
    assert_near(detect_circle(image[63:440]), (248.5 - 63, 243, 237), 5)


def test_transparent_pixels_are_not_picture(data):
    found = detect_circle(read_image(data / "faults/alpha_circle.png"))
    assert found.confident
    assert found.radius == pytest.approx(40, abs=0.5)


def test_a_fourth_channel_of_zeros_hides_nothing():
    image = np.dstack([shot(CIRCLES["whole"])[0]] * 3 + [np.zeros(SHAPE)])
    assert_near(detect_circle(image), CIRCLES["whole"], 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dual/stereo_pair.jpg", "rendered/dual_fov195.png"])
@pytest.mark.parametrize(("squeeze", "stacked"), [(1, False), (1.4, False), (2, True)])
def test_two_circles_are_noticed_when_cut_and_squeezed(data, name, squeeze, stacked):
    image = read_image(data / name)
    image = image[80:-80:2, np.arange(0, image.shape[1] - 1, 2 * squeeze).astype(int)]
    found = detect_circle(image.swapaxes(0, 1) if stacked else image)
    assert found.has_twin
    assert not found.confident


def test_a_scene_of_straight_edges_gets_a_guess(data):
    assert not detect_circle(io.read(data / "faults/bright_red.dng").data).confident


def test_a_bright_housing_beyond_a_dark_gap_is_left_out(data):
    found = detect_circle(read_image(data / "wanted/bright_housing.jpg"))
    assert found.confident
    assert_near(found, (146, 205, 110), 1)


@pytest.mark.parametrize(("gap", "width", "level"), [(0, 0.2, 1), (0, 0.3, 0.25), (0.03, 0.4, 0.9)])
def test_the_outer_edge_of_a_housing_is_never_confident(gap, width, level):
    image, distance = shot(circle := (300, 390, 190))
    found = detect_circle(np.where((distance > 1 + gap) & (distance < 1 + width), level, image))
    assert not found.confident or found.radius == pytest.approx(circle[2], rel=0.02)


@pytest.mark.parametrize(
    ("name", "radius"), [("allsky/skycam_day_cropped.jpg", 680), ("daylight/forest.jpg", 1066)]
)
def test_a_cut_circle_with_a_glow_or_a_dark_rim_gets_its_radius(data, name, radius):
    assert detect_circle(read_image(data / name)).radius == pytest.approx(radius, rel=0.05)


@pytest.mark.parametrize("name", ["aria_b_right.jpg", "tumvi_0.png", "tumvi_1.png"])
def test_a_bent_edge_of_the_scene_is_not_taken_for_the_rim(data, name):
    truth = load_camera(data / f"daylight/truth/{name[:-4]}.fisheye.json")
    found = detect_circle(read_image(data / "daylight" / name))
    assert found.center == pytest.approx(truth.center, abs=0.1 * found.radius)


@pytest.mark.parametrize("place", ["whole", "cut"])
@pytest.mark.parametrize("width", [800, 1067])
def test_the_rim_decides_whether_a_density_without_a_unit_holds(tmp_path, place, width):
    image = Image.fromarray((255 * shot(CIRCLES[place])[0]).astype(np.uint8)).resize((width, 600))
    image.save(path := tmp_path / "a.jpg", dpi=(384, 288))
    path.write_bytes(path.read_bytes().replace(b"JFIF\0\1\1\1", b"JFIF\0\1\1\0"))
    picture = io.read(path)
    found = find_circle(picture, sample_picture(picture))
    assert (found.circle, bool(found.notes)) == ("found", width == 800)
    assert found.camera.radius == pytest.approx(CIRCLES[place][2], rel=0.01)
    assert settle_aspect(picture).pixel_aspect == pytest.approx(800 / width, abs=0.001)
