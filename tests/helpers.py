"""Scenes with known values, and formulas written out from the conventions."""

import numpy as np
from hypothesis import strategies as st
from PIL import Image

from napari_fisheye import Camera, Equirect, Lens

WIDEST = {
    "equidistant": 360,
    "equisolid": 360,
    "stereographic": 340,
    "orthographic": 180,
    "rectilinear": 170,
}

# Coefficients of real lenses, one for each model.
REAL_LENSES = {
    "kannala-brandt": Lens.with_radial_terms(
        "equidistant", (), (0.175653, -0.031772, 0.000362, -0.000719)
    ),
    "unified": Lens.with_radial_terms("unified", (1.198,), (-0.257, 0.0128), (-9e-4, 4e-4)),
    "unified, strongly bent": Lens.with_radial_terms(
        "unified", (2.945,), (0.2266, 6.729), (4.6e-3, 9.7e-4)
    ),
    "extended unified": Lens("extended_unified", (0.629, 1.042)),
    "double sphere": Lens("double_sphere", (-0.0224, 0.5629)),
    "scaramuzza": Lens("scaramuzza", (-471.4441, 0, 7.356108e-4, -3.773045e-7, 5.800006e-10)),
    "angle polynomial": Lens(polynomial=(0.6748, 0.002, -0.0165)),
    "thoby": Lens("thoby"),
}

angles = st.sampled_from([0, 90, 180, -90]) | st.floats(-180, 180)


@st.composite
def cameras(draw, sides=st.integers(24, 90)):  # noqa: B008
    shape = draw(sides), draw(sides)
    projection = draw(st.sampled_from([*WIDEST, *REAL_LENSES]))
    lens = REAL_LENSES.get(projection, projection)
    widest = WIDEST.get(projection) or 2 * np.degrees(lens.limit)
    return Camera.from_circle(
        shape,
        center=[(side - 1) / 2 + draw(st.just(0) | st.floats(-8, 8)) for side in shape],
        radius=min(shape) * draw(st.just(0.5) | st.floats(0.3, 0.9)),
        fov=draw(st.just(widest) | st.floats(20, widest)),
        projection=lens,
        yaw=draw(angles),
        pitch=draw(angles),
        roll=draw(angles),
        mirror=draw(st.booleans()),
    )


grids = st.builds(
    Equirect,
    st.sampled_from([31, 128, 300, 701]),
    lon=st.sampled_from([(-180, 180), (0, 360), (90, 270)]),
    lat=st.sampled_from([(-90, 90), (0, 90), (-60, 35)]),
)


def unit_vectors(lon, lat):
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon), np.sin(lat)], axis=-1)


def degrees_apart(first, second):
    """The angle between two (lon, lat) pairs."""
    chord = np.linalg.norm(unit_vectors(*first) - unit_vectors(*second), axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


def directions(view):
    """An image whose channels are each pixel's unit vector, and NaN out of view."""
    return unit_vectors(*view.to_lonlat(*np.indices(view.shape)))


def smooth_sky(view):
    """A smooth function of direction from 1 to 3, and NaN out of view."""
    x, y, z = np.moveaxis(directions(view), -1, 0)
    return 2 + 0.5 * x + 0.3 * y * z + 0.2 * z


def read_image(path):
    with Image.open(path) as image:
        return np.array(image)


def psnr(first, second, where=...):
    return 10 * np.log10(255**2 / np.mean((first[where] * 1.0 - second[where]) ** 2))
