"""Files that are read in several threads at once."""

import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from segkit._io.images import tiff
from segkit._io.inputs import load_image

VOLUME = np.random.default_rng(0).integers(0, 255, (6, 20, 30), np.uint8)


@pytest.fixture
def start_read(monkeypatch):
    """Start to read a TIFF in a thread. It waits in the reader until you call the result."""
    read_tiff, entered, gates = tiff.read_tiff, threading.Semaphore(0), []

    def waiting(file, request):
        gate = gates[-1]
        entered.release()
        assert gate.wait(60)
        return read_tiff(file, request)

    def start(path):
        gates.append(gate := threading.Event())
        future = pool.submit(load_image, path)
        assert entered.acquire(timeout=30), "the read waits for another one"
        return lambda: gate.set() or future.result()

    tifffile.imwrite("good.tif", VOLUME, metadata=None)
    monkeypatch.setattr(tiff, "read_tiff", waiting)
    with ThreadPoolExecutor(2) as pool:
        yield start
        for gate in gates:
            gate.set()


def settings():
    return Image.MAX_IMAGE_PIXELS, [*warnings.filters], [*logging.getLogger("tifffile").filters]


def test_the_last_read_restores_the_settings(start_read, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    Image.fromarray(VOLUME[0]).save("large.bmp")
    before = settings()
    finish_first, finish_second = start_read("good.tif"), start_read("good.tif")
    finish_first()
    np.testing.assert_array_equal(load_image("large.bmp").pixels[..., 0], VOLUME[0])
    finish_second()
    assert settings() == before


@pytest.mark.parametrize("order", [("good.tif", "cut.tif"), ("cut.tif", "good.tif")])
def test_a_logged_error_fails_only_its_own_file(start_read, order):
    # The later pages' headers are lost, so tifffile logs an error and gives one page.
    Path("cut.tif").write_bytes(Path("good.tif").read_bytes()[: VOLUME.size + 200])
    finish = {name: start_read(name) for name in order}
    with pytest.raises(ValueError, match=r"cut\.tif is truncated .*invalid page offset"):
        finish["cut.tif"]()
    np.testing.assert_array_equal(finish["good.tif"]().pixels[..., 0], VOLUME)


def test_a_warning_filter_that_is_added_during_a_read_stays(start_read):
    finish = start_read("good.tif")
    warnings.filterwarnings("error", "mine")
    finish()
    with pytest.raises(UserWarning, match="mine"):
        warnings.warn("mine", stacklevel=1)
