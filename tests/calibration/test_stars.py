"""Fitting a camera to the stars: real frames against their listed stars, and drawn skies."""

import doctest
import json
from datetime import UTC, datetime, timedelta

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_fisheye import Camera, Equirect, load_camera, read, write
from napari_fisheye._utils.progress import Cancelled
from napari_fisheye.calibration.fit import stars as stars_module
from napari_fisheye.calibration.fit.result import degrees_between
from napari_fisheye.calibration.fit.stars import fit_camera_to_stars
from napari_fisheye.calibration.sky.peaks import looks_starry
from napari_fisheye.geometry.sphere import rays_from_lonlat
from tests.calibration.skies import SITE, TIME, errors, sky

slow = pytest.mark.slow
NO_PATTERN = "no pattern of stars was found.*what helps"


def upward(shape=(480, 480), **options):
    defaults = {"radius": 230, "projection": "equisolid", "yaw": 70, "pitch": 88.5, "roll": 25}
    return Camera.from_circle(shape, **defaults | options)


def rays(lon, lat):
    return np.column_stack(rays_from_lonlat(lon, lat))


@pytest.fixture(scope="module")
def plain():
    return sky(upward(), faintest=4.5)


@slow
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("stars/iceact_starry.fits", 0.1),
        ("stars/iceact_cloudy.fits", 0.1),
        ("stars/mmt_2011_0000935.fits.gz", 0.1),
        ("stars/cloudynight_010.fits.bz2", 0.1),
        ("stars/kho_20201211_200933.jpg", 0.1),
        ("stars/indi_no_clouds.jpg", 0.15),
        ("allsky/indi_night_mono_cropped.jpg", 0.1),
        ("allsky/fish2pano_night.jpg", 0.1),
    ],
)
def test_real_frames(data, name, limit):
    truth = json.loads((data / "stars/truth.json").read_text())[name]
    listed = {key: np.array([star[key] for star in truth["stars"]]) for key in truth["stars"][0]}
    image = read(data / name).data
    fit = fit_camera_to_stars(image, time=truth["time"], site=truth["site"])
    # One listed star of the MMT frame is a hot pixel beyond the rim, where to_lonlat gives NaN.
    seen = np.column_stack(fit.camera.rays(listed["row"], listed["col"]))
    if truth["site"]:
        expected = rays(listed["az"], listed["el"])
    else:
        expected = rays(-listed["ra"], listed["dec"])
        expected = Rotation.align_vectors(seen, expected)[0].apply(expected)
    assert np.median(degrees_between(seen, expected)) < limit
    assert fit.camera.mirror == truth["mirrored"]
    assert 145 < fit.camera.fov < 195
    assert not any("clock" in warning for warning in fit.warnings)
    assert not any("look up" in warning for warning in fit.warnings)
    assert ("up" in fit.origin.assumed) == (truth["site"] is None)
    if "fish2pano" in name:  # its stars alone give a law that folds back inside the rim
        assert fit.camera.radius == pytest.approx(470, abs=5)
        assert fit.origin.uncertainty > 2
    assert looks_starry(image) or truth["matched"] < 40


@slow
def test_a_picture_brings_its_time_and_site(data):
    fit = fit_camera_to_stars(read(data / "stars/cloudynight_010.fits.bz2"))
    time, site = fit.notes[:2]
    assert "2018-06-29 10:34:47 UTC, from the header's DATE-OBS, plus half of the 60 s" in time
    assert "34.4773° N, 111.433° W, from the file" in site
    assert list(fit.stars) == ["row", "col", "ra", "dec", "magnitude", "name"]
    assert len(fit.stars) == len(fit.residuals) == len(fit.used) > 300
    assert tuple(fit.stars.iloc[0][["name", "ra", "dec"]]) == ("Vega", 279.2346, 38.7836)


@slow
def test_an_aurora_camera_with_five_stars(data):
    fit = fit_camera_to_stars(read(data / "fits/*.FITS"))
    azimuth, elevation = (
        read(data / f"fits/PKR_DASC_0558_20150213_{name}.FIT").data for name in ("Az", "El")
    )
    rows, cols = np.nonzero(elevation > 10)
    mapped = rays(azimuth[rows, cols], elevation[rows, cols])
    assert degrees_between(np.column_stack(fit.camera.rays(rows, cols)), mapped).mean() < 0.5
    assert fit.camera.mirror
    assert list(fit.stars.name[:4]) == ["Vega", "Capella", "Altair", "Aldebaran"]
    assert "Only" in fit.warnings[0]


@slow
@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("stars/indi_overcast.jpg", "a clear, dark night"),
        ("themis/themis_gill.pgm.gz", "a clear, dark night"),
        ("canopy/hemispher_chestnut_fce8.jpg", "straight edges"),
        ("sun/wolf_20160530_120900.jpg", "a fit to the sun"),
    ],
)
def test_pictures_without_stars_are_refused(data, name, advice):
    picture = read(data / name)
    assert not looks_starry(picture.stack.read(0))
    with pytest.raises(ValueError, match=f"{NO_PATTERN}.*{advice}"):
        fit_camera_to_stars(picture)


@slow
@pytest.mark.parametrize("count", [7, 300])
def test_random_specks_are_refused(count):
    random = np.random.default_rng(count)
    image = np.zeros((400, 400))
    image[tuple(random.integers(0, 400, (2, count)))] = 60 + 60 * random.pareto(1.2, count)
    image = ndimage.gaussian_filter(image, 1.0) + random.standard_normal(image.shape)
    with pytest.raises(ValueError, match=NO_PATTERN) as refusal:
        fit_camera_to_stars(image, time=TIME, site=SITE)
    assert ("dark night" in str(refusal.value)) == (count == 7)


@pytest.mark.parametrize("image", [np.zeros((64, 64)), np.full((64, 64), np.nan), np.ones((3, 2))])
def test_empty_frames_are_refused(image):
    assert not looks_starry(image)
    with pytest.raises(ValueError, match=NO_PATTERN):
        fit_camera_to_stars(image)


@slow
@pytest.mark.parametrize(
    ("camera", "faults"),
    [
        (upward(projection="stereographic", fov=190, mirror=True), {"hot_pixels": 400}),
        (upward(projection="orthographic", fov=170), {"moon": True}),
        (upward((400, 700), center=(215, 280), radius=150), {"site": (-33.0, -70.0)}),
        (upward((400, 700), center=(170, 380), radius=300), {"cloud": 0.5}),
        (upward((400, 600), radius=360, projection="equidistant"), {}),
        (upward((400, 600), radius=360, fov=100), {}),
        (upward((480, 640), radius=(230, 253)), {}),
        (upward((256, 256), radius=(128, 123.5), mirror=True), {"width": 0.5, "faintest": 4.5}),
        (upward((900, 900), radius=440), {"exposure": 600, "faintest": 6.5}),
    ],
    ids=["hot", "moon", "south", "cloud", "full-frame", "narrow", "oblong", "tiny", "trails"],
)
def test_other_cameras_and_skies(camera, faults):
    fit = fit_camera_to_stars(sky(camera, **faults), time=TIME, site=faults.get("site", SITE))
    assert np.median(errors(fit.camera, camera)) < 0.05
    assert errors(fit.camera, camera).max() < min(0.4, fit.origin.uncertainty)
    assert fit.camera.mirror == camera.mirror


@slow
def test_a_large_mosaic():
    camera = upward((2000, 3000), radius=1200)
    gains = np.tile([[0.5, 1], [1, 0.3]], (1000, 1500))
    image = (sky(camera, width=1.5) * gains * 50).astype(np.uint16)
    fit = fit_camera_to_stars(image, time=TIME, site=SITE)
    assert errors(fit.camera, camera).max() < 0.03


@slow
def test_colour_with_gaps_and_tiny_values(plain):
    image = plain[..., None] * [1e-12, 2e-12, 1e-12]
    image[100:160], image[::7, ::11], image[300, 300] = np.nan, np.nan, np.inf
    fit = fit_camera_to_stars(image, time=TIME.isoformat(), site=SITE)
    assert errors(fit.camera, upward()).max() < 0.1
    assert fit.camera.fov == pytest.approx(180, abs=2)


@slow
@pytest.mark.parametrize("known", [{}, {"time": TIME}, {"site": SITE}], ids=str)
def test_without_time_and_site_the_axis_is_the_zenith(known):
    camera = upward(pitch=90)
    fit = fit_camera_to_stars(sky(camera, faintest=4.5), **known)
    # The pole of 2000 is 0.13 degrees from that of 2023.
    assert errors(fit.camera, camera).max() < (0.1 if "time" in known else 0.3)
    assert (fit.origin.assumed, fit.warnings) == (("up",), ())
    assert any("unknown, so the" in note for note in fit.notes)
    assert "site" in known or fit.camera.pitch == pytest.approx(90)


@slow
def test_without_a_time_the_bound_counts_the_drift_of_the_pole():
    image = sky(upward(pitch=90), faintest=4.5)
    timed, untimed = (fit_camera_to_stars(image, time=t).origin.uncertainty for t in (TIME, None))
    # The pole moves by 20 arcseconds a year, which turns north the more, the higher it stands.
    drift = 25 * 20 / 3600 / np.cos(np.radians(SITE[0]))
    assert np.sqrt(untimed**2 - timed**2) == pytest.approx(drift, rel=0.2)


@slow
def test_a_local_clock_in_a_file_is_corrected_and_the_camera_says_so(plain, tmp_path):
    tifffile.imwrite(path := tmp_path / "sky_20230315_003000.tif", plain)
    fit = fit_camera_to_stars(read(path), site=SITE)
    assert errors(fit.camera, upward()).max() < 0.1
    assert "2023-03-14 22:30:00 UTC" in fit.notes[0]
    fit.camera.save(tmp_path / "a.json")
    assert "a time 2 hours earlier" in load_camera(tmp_path / "a.json").origin.doubts[0]


@slow
def test_a_typed_time_and_site_are_used_for_a_camera_that_leans_to_the_east():
    camera = Camera.from_circle((540, 960), radius=940, yaw=75, pitch=45)
    time, site = datetime(2020, 10, 18, 20, 24, 42, tzinfo=UTC), (32.32, 80.02)
    fit = fit_camera_to_stars(sky(camera, time, site), time=time, site=site)
    assert errors(fit.camera, camera).max() < 0.1
    assert fit.origin.assumed == ()


@slow
@pytest.mark.parametrize(
    ("name", "site"),
    [("mognet_night.jpg", None), ("rskycam_real-frame.jpg", (50.45, 30.52))],
)
def test_a_camera_that_does_not_look_up_is_noticed(data, name, site):
    fit = fit_camera_to_stars(read(data / "leaning" / name), site=site)
    assert fit.origin.assumed == ("up", "north")
    assert "does not look up" in fit.warnings[0]


@slow
def test_a_header_in_utc_beats_a_name_in_local_time(data):
    fit = fit_camera_to_stars(read(data / "leaning/crao_2018.06.02T22.16.fits"))
    assert 90 - fit.camera.pitch == pytest.approx(4.2, abs=0.2)
    assert fit.warnings == fit.origin.assumed == ()


@slow
@pytest.mark.parametrize(("yaw", "pitch"), [(90, 20), (200, 0), (270, 70), (20, 82)])
def test_a_real_tilt_is_kept(yaw, pitch):
    camera = upward(yaw=yaw, pitch=pitch, roll=0)
    fit = fit_camera_to_stars(sky(camera), time=TIME, site=SITE)
    assert errors(fit.camera, camera).max() < 0.1
    assert f"tilted {90 - pitch}°" in fit.warnings[0]


@pytest.fixture(scope="module")
def faint_night():
    """Ten frames, each with too few stars for a fit, among hot pixels that outshine them."""
    camera = upward((400, 400), radius=195, pitch=90)
    times = [TIME + timedelta(minutes=40 * number) for number in range(10)]
    frames = np.array([sky(camera, t, faintest=1.3, seed=n) for n, t in enumerate(times)])
    hot = np.random.default_rng(0).integers(60, 340, (2, 30))
    for row, col in hot.T:
        frames[:, row : row + 2, col : col + 2] += 40
    return camera, times, frames


@slow
@pytest.mark.parametrize("site", [SITE, None])
def test_frames_of_one_night_fit_together(faint_night, site):
    camera, times, frames = faint_night
    with pytest.raises(ValueError, match=NO_PATTERN):
        fit_camera_to_stars(frames[4], time=times[4], site=site)
    fit = fit_camera_to_stars(da.from_array(frames, chunks=(1, -1, -1)), time=times, site=site)
    assert np.median(errors(fit.camera, camera)) < 0.25
    assert fit.stars.frame.nunique() >= 8


@slow
def test_frames_without_times_fit_together():
    camera = upward(pitch=90)
    times = [TIME + timedelta(hours=hours) for hours in (0, 1.3, 4.1)]
    frames = [sky(camera, t, faintest=4.5, cloud=0.4, seed=n) for n, t in enumerate(times)]
    fit = fit_camera_to_stars([np.zeros_like(frames[0]), *frames])
    assert set(fit.stars.frame) == {1, 2, 3}
    assert errors(fit.camera, camera).max() < 0.3


@slow
def test_a_burst_is_averaged():
    camera = upward((256, 256), radius=125)
    times = [TIME + timedelta(seconds=3 * number) for number in range(20)]
    frames = [sky(camera, t, faintest=1.8, width=0.7, seed=n) for n, t in enumerate(times)]
    fit = fit_camera_to_stars(frames, time=times, site=SITE)
    assert fit.stars.magnitude.max() > 3
    assert np.median(errors(fit.camera, camera)) < 0.15


@slow
def test_progress_rises_and_can_cancel(plain):
    shares = []
    fit_camera_to_stars(plain, progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)

    def cancel(share):
        if share > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_camera_to_stars(plain, progress=cancel)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"image": "night.fits"}, ValueError, "night.fits: No such file"),
        ({"image": np.zeros(9)}, ValueError, r"image must have at least 2 axes.*\(9,\)"),
        ({"image": [np.zeros((9, 9)), np.zeros((8, 9))]}, ValueError, "one size"),
        ({"time": "tonight"}, ValueError, "time must be a date and a time.*tonight"),
        ({"time": "2023-03-14"}, ValueError, "time must be a date and a time"),
        ({"time": 1700000000}, TypeError, "time must be a datetime"),
        ({"time": [TIME, TIME]}, ValueError, "one time for each of the 1 frames, got 2"),
        ({"site": (116.0, 40.0)}, ValueError, "latitude must be from -90 to 90, got 116"),
        ({"site": (48.0,)}, ValueError, r"site must be \(latitude, longitude\)"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        fit_camera_to_stars(**{"image": np.zeros((64, 64))} | arguments)


def test_a_panorama_is_refused(tmp_path):
    write(tmp_path / "a.tif", np.zeros((32, 64), np.uint8), Equirect(64))
    with pytest.raises(ValueError, match="already converted"):
        fit_camera_to_stars(read(tmp_path / "a.tif"))


@slow
def test_the_example_runs():
    assert doctest.testmod(stars_module) == (0, 6)
