import doctest

import pytest

import napari_fisheye

DOCUMENTED = ["Camera", "Equirect", "Warp", "to_equirect", "measure_rings"]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_run(name):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(napari_fisheye, name)):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
