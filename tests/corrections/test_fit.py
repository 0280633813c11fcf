import doctest
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from napari_fisheye import Camera, Equirect, Rig, io
from napari_fisheye.calibration.fit import vignetting
from napari_fisheye.calibration.fit.vignetting import fit_vignetting
from napari_fisheye.geometry.origin import Origin
from napari_fisheye.io import Picture, Stack
from napari_fisheye.pipeline.camera.files import save_camera
from napari_fisheye.pipeline.camera.result import Calibration
from napari_fisheye.pipeline.conversion import resolve
from napari_fisheye.pipeline.flat_field import fit_to_flat_field
from napari_fisheye.pipeline.options import Options
from tests.commands import run
from tests.corrections import sensor
from tests.corrections.sensor import ANGLE, CAMERA, COLS, DARK, FALLOFF, INSIDE, LAW, ROWS
from tests.helpers import read_image

FIELD = 20000 * FALLOFF * INSIDE


def noisy(light):
    return np.random.default_rng(2).poisson(light).astype(np.uint16)


def worst_error(fit, truth=FALLOFF):
    found = 1 + sum(c * ANGLE ** (2 * n) for n, c in enumerate(fit.vignetting, start=1))
    return np.abs(found / truth - 1)[INSIDE].max()


def test_a_clean_field_gives_its_law():
    fit = fit_vignetting(FIELD + DARK, CAMERA, dark=DARK)
    assert (fit.vignetting, fit.warnings) == (pytest.approx(LAW, abs=2e-4), ())


def test_the_examples_run(monkeypatch):
    monkeypatch.setattr("napari_fisheye.fit_vignetting", fit_vignetting, raising=False)
    failed, tried = doctest.testmod(vignetting)
    assert (failed, tried > 4) == (0, True)


def test_a_mast_and_a_lamp_are_left_out():
    light = FIELD + 90000 * np.exp(-((ROWS - 40) ** 2 + (COLS - 55) ** 2) / 40)
    light[(abs(ROWS - 58) < 6) & (COLS > 74)] *= 0.2
    fit = fit_vignetting(noisy(np.minimum(light, 60000)), CAMERA)
    assert (len(fit.vignetting), fit.warnings) == (2, ())
    assert worst_error(fit) < 0.003


def test_a_steep_rim_gets_more_terms():
    truth = 1 - 0.05 * ANGLE**2 - 0.015 * ANGLE**8
    assert worst_error(fit_vignetting(noisy(20000 * truth * INSIDE), CAMERA), truth) < 0.005


def test_a_photograph_is_linearized():
    grey = np.rint(255 * sensor.encoded(FIELD / 25000)).astype(np.uint8)
    assert worst_error(fit_vignetting(np.dstack([grey] * 3), CAMERA, linearize=True)) < 0.003
    _, fit = fit_to_flat_field(Options().with_settings(fov=180), Picture(Stack.of(grey, False)))
    assert "use the linearize option" in fit.warnings[0]


def test_a_hidden_horizon_is_told_and_does_not_bend_the_law():
    fit = fit_vignetting(noisy(FIELD * np.where(np.radians(72) < ANGLE, 0.1, 1)), CAMERA)
    assert fit.reach == pytest.approx(70, abs=2)
    assert "is a guess from there" in fit.warnings[-1]
    assert worst_error(fit) < 0.02


def test_a_slope_is_doubted():
    (warning,) = fit_vignetting(FIELD * (1 + 0.0015 * (COLS - 77)), CAMERA).warnings
    assert "not quite uniform" in warning


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (FIELD * (1 + 0.01 * (COLS - 77)), "not uniform"),
        (FIELD * np.where(COLS > 77, 0.5, 1), "not uniform"),
        (0 * FIELD, "dark, saturated or masked"),
        (np.minimum(FIELD / 4, 4095).astype(np.uint16), "dark, saturated or masked"),
        (INSIDE * (1 + 2 * ANGLE**2), "does not fall off"),
    ],
)
def test_what_is_no_uniform_field_is_refused(image, words):
    with pytest.raises(ValueError, match=words):
        fit_vignetting(image, CAMERA)


@pytest.mark.slow
def test_a_real_scene_is_refused(data):
    image = read_image(data / "dual/theta_front_hike.jpg")[::4, ::4]
    with pytest.raises(ValueError, match="not uniform"):
        fit_vignetting(image, Camera.from_circle(image.shape[:2]), linearize=True)


def test_the_law_is_saved_with_the_camera_and_then_applied(tmp_path):
    tifffile.imwrite(flat := tmp_path / "flat.tif", FIELD.astype(np.float32))
    known = Calibration(CAMERA, Origin("given", "the truth", assumed=()))
    chosen, _ = fit_to_flat_field(Options().with_settings(given=known), io.read(flat))
    path = tmp_path / "flat.fisheye.json"
    save_camera(path, chosen.camera, [flat], chosen.vignetting)
    assert run("convert", flat, "-o", tmp_path / "out.tif", "--mount", "up", "--north", 0) == (
        0,
        "",
        [],
    )
    assert_allclose(io.read(tmp_path / "out.tif").data, 20000, rtol=0.001)


@pytest.mark.slow
def test_the_law_removes_the_dark_band_of_a_seam():
    front = Camera.from_circle((200, 200), radius=98, fov=200)
    rig = Rig.side_by_side([front, front.oriented(180, 0, 0)])
    angle = np.hypot(*np.indices((200, 200)) - 99.5) * np.radians(100 / 98)
    lens = (1 - 0.2 * angle**2 + 0.01 * angle**4) * (angle <= np.radians(100))
    frame = np.rint(255 * sensor.encoded(np.hstack([0.8 * lens, 0.5 * lens]))).astype(np.uint8)
    picture = Picture(Stack.of(frame, False))
    options = Options().with_settings(given=Calibration(rig), linearize=True, width=360)

    def horizon(options):
        conversion = resolve(options, picture)
        assert conversion.target == Equirect(360)
        return conversion.apply(picture).data[70:110].mean(axis=0) / 255 / 0.8, conversion.source

    assert horizon(options)[0].min() < 0.6
    chosen, fit = fit_to_flat_field(options, picture)
    assert (chosen.camera.gains, fit.warnings) == ((), ())
    values, used = horizon(options.with_settings(given=chosen))
    assert_allclose(values, 1, atol=0.01)
    assert used.gains == pytest.approx((1, 0.8 / 0.5), rel=0.005)
    stated = replace(chosen, camera=replace(rig, gains=(1, 2)), has_own_gains=True)
    assert horizon(options.with_settings(given=stated))[1].gains == (1, 2)
