import dask.array as da
import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from napari_fisheye import detect_circle, io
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


@pytest.mark.parametrize("place", CIRCLES)
@pytest.mark.parametrize(("surround", "noise"), [(0, 0.01), (0.15, 0.01), (0.1, 0.08), (1, 0.01)])
def test_a_visible_rim_is_found_on_any_surround(place, surround, noise):
    found = detect_circle(shot(CIRCLES[place], surround, noise)[0])
    assert found.confident
    assert_near(found, CIRCLES[place], 0.01 * CIRCLES[place][2])


@pytest.mark.parametrize("clutter", [with_text, with_ring, with_flare])
def test_clutter_outside_the_circle_does_not_mislead(clutter):
    found = detect_circle(clutter(*shot(CIRCLES["whole"], 0.03)))
    assert found.confident
    assert_near(found, CIRCLES["whole"], 2.7)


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


@pytest.mark.parametrize(
    "name", ["fov180", "fov250", "fov200_pitch90", "fov190_yaw40_pitch25_roll15"]
)
def test_a_clean_render_is_found_to_half_a_pixel(data, name):
    image = read_image(data / f"rendered/{name}.png")
    found = detect_circle(image)
    assert found.confident
    assert_near(found, ((len(image) - 1) / 2,) * 2 + (len(image) / 2,), 0.5)


@pytest.mark.parametrize(
    ("name", "centre", "radius"),
    [
        ("highbit/rcaiman_example_16bit.tif", (299.5, 299.5), 300),
        ("canopy/hemispher_chestnut_fce8.jpg", (852, 1136), 754),
        ("hdr/raytraverse_desk_vta.hdr", (499.5, 499.5), 500),
    ],
)
def test_a_real_image_is_right_or_not_confident(data, name, centre, radius):
    found = detect_circle(io.read(data / name).stack.array())
    if found.confident:
        assert_near(found, (*centre, radius), 0.01 * radius)
    else:
        assert found.basis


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
