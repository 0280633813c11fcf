"""One module per calibration format. To add one, write its module and name it here.

A module has `NAME`, and `read`, which returns None for another format's content and otherwise the
file's entries. Those of `TEXT_FORMATS` take the text; the others take the parsed tree.
"""

from napari_fisheye.calibration.formats import (
    basalt,
    boofcv,
    colmap,
    hugin,
    kalibr,
    ocamcalib,
    opencv,
    ours,
    vins,
)

TEXT_FORMATS = (hugin, colmap, ocamcalib)
TREE_FORMATS = (ours, basalt, kalibr, boofcv, vins, opencv)
