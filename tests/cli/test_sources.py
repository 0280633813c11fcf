"""Inputs that are no fisheye photographs: panoramas without tags, labels, and earlier results."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from napari_fisheye import Camera, Cubemap, Equirect, io, write
from napari_fisheye.pipeline.hints import find_hints
from napari_fisheye.pipeline.options import Options
from tests.commands import run, write_discs
from tests.helpers import read_image, smooth_sky
from tests.pipeline.test_batch import names


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def convert(arguments):
    return run("convert", *arguments.split())


def hints_on(path):
    picture = io.read(path)
    return " ".join(find_hints(picture, Options()))


@pytest.mark.parametrize(("kind", "view"), [("equirect", Equirect(120)), ("cubemap", Cubemap(30))])
def test_from_says_what_a_picture_without_tags_is(kind, view):
    np.save("in.npy", smooth_sky(view))
    assert convert(f"in.npy -o out.tif --from {kind} --to rectilinear --look 150 20")[0] == 0
    result = io.read("out.tif")
    np.testing.assert_allclose(result.data, smooth_sky(result.view), atol=0.02)


def test_from_overrules_stale_tags_and_keeps_those_that_it_needs():
    write("sky.png", np.zeros((16, 64), np.uint8), Equirect(64, lat=(0, 90)))
    assert convert("sky.png -o kept.png --from equirect")[0] == 0
    assert io.read("kept.png").view.lat == (0, 90)
    # An editor has put other pixels under the tags.
    with Image.open("sky.png") as tagged:
        Image.new("L", (40, 40), 9).save("lens.jpg", xmp=tagged.info["xmp"])
        Image.new("L", (40, 20), 9).save("sphere.jpg", xmp=tagged.info["xmp"])
    assert convert("lens.jpg -o a.png")[0] == 1
    assert convert("lens.jpg -o a.png --from fisheye --radius 20 --fov 200")[0] == 0
    assert io.read("a.png").camera == Camera.from_circle((40, 40), fov=200)
    assert convert("sphere.jpg -o b.png --from equirect")[0] == 0
    assert io.read("b.png").view == Equirect(40)
    assert convert("sky.png -o c.png --from fisheye --radius 8")[0] == 0
    assert io.read("c.png").camera.shape == (16, 64)


def test_a_picture_of_the_wrong_shape_is_doubted_or_refused():
    Image.new("L", (64, 36)).save("in.png")
    status, _, (line,) = convert("in.png -o a.png --from equirect")
    assert (status, "not 2 by 1" in line) == (0, True)
    status, _, (line,) = convert("in.png -o b.png --from cubemap")
    assert (status, "not 3 by 2" in line) == (1, True)


def test_only_a_picture_whose_ends_join_is_taken_for_a_panorama(data):
    made = data / "sphere/made"
    _, _, lines = run("convert", made / "scene_untagged_equirect.jpg", "-o", "a.jpg", "--radius", 9)
    assert "--from equirect" in lines[0]
    assert "--from equirect" in hints_on(data / "rendered/truth_equirect.png")
    Image.fromarray(read_image(made / "scene_untagged_equirect.jpg")[:400, :800]).save("part.png")
    others = (
        "part.png",
        made / "dual_200.jpg",
        made / "dual_exactly_180.png",
        made / "dual_clip.mp4",
    )
    assert [hints_on(path) for path in others] == [""] * 4


@pytest.mark.parametrize("name", ["mask.png", "maskP.png"])
def test_labels_keep_their_ids_and_their_palette(data, name):
    source, lens = data / "sphere/made" / name, ["--fov", 200, "--radius", 320]
    _, _, lines = run("convert", source, "-o", "mixed.png", *lens)
    assert any("--as-labels" in line for line in lines)
    status, _, lines = run("convert", source, "-o", "ids.png", *lens, "--as-labels", "--fill", 77)
    assert (status, any("--as-labels" in line for line in lines)) == (0, False)
    with Image.open(source) as before, Image.open("ids.png") as after:
        assert {*np.unique(after)} == {*np.unique(before), 77}
        assert (after.mode, after.getpalette()) == (before.mode, before.getpalette())


def test_photographs_and_gradients_are_not_taken_for_labels(data):
    Image.fromarray(np.tile(np.arange(4000) // 20, (50, 1)).astype(np.uint8)).save("ramp.png")
    others = "ramp.png", write_discs(Path(), 1)[0], data / "sphere/made/q0.png"
    assert [hints_on(path) for path in others] == [""] * 3


@pytest.mark.parametrize(
    "flags",
    ["-o a.jpg", "-o out --format mp4", "-o out --interpolation cubic", "-o out --linearize"],
)
def test_what_would_change_labels_is_refused(flags):
    assert convert(f"in.png --as-labels {flags}")[0] == 2


@pytest.mark.parametrize(
    "command",
    [
        "same -o same --format png",
        "**/*.* -o same/out",
        "**/*.* -o same/out --ring 2 --width 16",
        "same -o same/all.tif",
    ],
)
def test_results_are_not_taken_for_inputs(command):
    write_discs(Path("same"), 2)
    assert convert(f"{command} --fov 180")[0] == 0
    before = names(Path("same"))
    for flag in ("--skip-existing", "--overwrite"):
        status, _, lines = convert(f"{command} --fov 180 {flag}")
        assert (status, names(Path("same"))) == (0, before), lines
    if "all.tif" in command:
        assert len(io.read("same/all.tif").data) == 2


@pytest.mark.parametrize("inputs", ["same", "same/frame0.png same/frame0.tif"])
def test_an_input_that_only_has_a_results_name_is_never_replaced(inputs):
    write_discs(Path("same"), 1)
    write("same/frame0.png", np.zeros((8, 16), np.uint8), Equirect(16))
    before = Path("same/frame0.png").read_bytes()
    assert convert(f"{inputs} -o same --format png --overwrite")[0] == 1
    assert Path("same/frame0.png").read_bytes() == before
