import gc
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Before napari is imported, so that tests neither read nor change the user's settings.
_config = tempfile.TemporaryDirectory(prefix="napari-fisheye-tests-")
os.environ["XDG_CONFIG_HOME"] = _config.name
# Each core has a worker already. More threads in each would only spin while they wait for a core.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_unconfigure():
    _config.cleanup()


def pytest_collection_modifyitems(items):
    for item in items:
        if "display" in item.fixturenames:
            item.add_marker(pytest.mark.gui)
        if "video" in item.nodeid:
            item.add_marker(pytest.mark.video)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through all that the tests have imported


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item):
    """napari collects garbage for each layer that it removes. What has lasted is left out of it."""
    result = yield
    if "display" in item.fixturenames:
        gc.collect()
        gc.freeze()
    return result


@pytest.fixture(scope="session")
def data():
    """The folder of real files and ray-traced truth."""
    if not DATA.is_dir():
        missing("the test data, ../shared/data,")
    return DATA


@pytest.fixture(scope="session")
def tool():
    """Look up a peer program such as exiftool by name."""

    return lambda name: shutil.which(name) or missing(name)


@pytest.fixture(scope="session")
def ffmpeg(tool):
    from tests.io.videos import FFmpeg  # it loads numpy, which must find the variables above

    return FFmpeg(tool)


@pytest.fixture(scope="session")
def examples(tmp_path_factory, pytestconfig):
    """The files that the manual's examples use."""
    folder, script = tmp_path_factory.mktemp("example"), "scripts/example_data.py"
    subprocess.run([sys.executable, pytestconfig.rootpath / script, folder], check=True)
    return folder


@pytest.fixture
def in_examples(examples, tmp_path, monkeypatch):
    """Work in a copy of those files."""
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "example"))


def missing(what):
    """Skip for want of something, except in CI, where everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not here")
