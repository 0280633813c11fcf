"""The sun's direction, against published values and against the almanac."""

from datetime import UTC, datetime

import numpy as np
import pytest

from napari_fisheye import Camera
from napari_fisheye.analysis.sunlight import SunPath, find_sun_rays, list_tracks
from napari_fisheye.calibration.sky.ephemeris import locate_on_sky, locate_sun
from napari_fisheye.geometry import sphere

SKY = Camera.from_circle((181, 181), radius=90, yaw=180, pitch=90)
# The worked example of NREL's Solar Position Algorithm (Reda and Andreas, 2004).
GOLDEN = datetime(2003, 10, 17, 19, 30, 30, tzinfo=UTC), (39.742476, -105.1786, 1830.14)
AZIMUTH, ELEVATION, UNREFRACTED = 194.34024, 39.88838, 39.87205
DECLINATION, HOUR_ANGLE = -9.31434, 11.1059


def test_the_sun_stands_where_nrel_has_it():
    # We leave out the sun's parallax, of 0.002 degrees, and take UTC for the Earth's own time.
    assert locate_sun(*GOLDEN) == pytest.approx((AZIMUTH, ELEVATION), abs=0.0025)


def test_solar_time_gives_the_same_direction():
    rays = find_sun_rays(GOLDEN[1][0], np.radians(DECLINATION), np.array(12 + HOUR_ANGLE / 15))
    lon, lat = sphere.lonlat_from_rays(rays)
    assert (lon % 360, lat) == pytest.approx((AZIMUTH, UNREFRACTED), abs=0.003)


def test_the_air_lifts_a_setting_sun_by_half_a_degree_and_less_on_a_mountain():
    # At the equinox, the sun stands on the true horizon of the pole.
    equinox = "2024-03-20T03:06"
    assert locate_sun(equinox, (90, 0))[1] == pytest.approx(29 / 60, abs=0.01)
    assert locate_sun(equinox, (90, 0, 5500))[1] == pytest.approx(29 / 120, abs=0.02)


def test_the_sun_of_an_equinox_lies_at_the_start_of_right_ascension():
    time, site = datetime(2000, 3, 20, 7, 35, tzinfo=UTC), (50, -15)
    ascension, declination = locate_on_sky(*locate_sun(time, site), time, site)
    assert ((ascension + 180) % 360 - 180, declination) == pytest.approx((0, 0), abs=0.01)


@pytest.mark.parametrize("latitude", [50, -35])
def test_the_tracks_have_their_mornings_in_the_east_and_their_summer_on_top(latitude):
    tracks = {track.name: track for track in list_tracks(SKY, latitude)}
    for name, side in ("9 h", 1), ("15 h", -1):
        assert np.sign(SKY.to_lonlat(*tracks[name].label_place)[0]) == side
    noon = SKY.to_lonlat(*tracks["12 h"].label_place)
    assert abs(noon[0]) == pytest.approx(180 * (latitude > 0), abs=1e-6)
    assert noon[1] == pytest.approx(90 - abs(latitude) + 23.44, abs=0.02)
    for name, declination in ("Jun", 23.44), ("Dec", -23.44):
        highest = SKY.to_lonlat(*tracks[name].segments[:, 0].T)[1].max()
        assert highest == pytest.approx(90 - abs(latitude - declination), abs=0.02)


@pytest.mark.parametrize("latitude", [50, -50])
def test_a_wall_toward_the_equator_takes_all_of_the_winter_s_sun(latitude):
    lon = SKY.to_lonlat(*np.indices(SKY.shape))[0]
    is_open = (abs(lon) < 90) == (latitude > 0)
    hours = SunPath(SKY, latitude).follow(is_open.astype(float))["sun_hours"]
    winter, summer = hours[[11, 5] if latitude > 0 else [5, 11]]
    # In summer, the sun rises 8.1 hours from noon, and passes due east 4.6 hours from it.
    assert (winter, summer) == pytest.approx((0, 2 * (8.04 - 4.6)), abs=0.15)
