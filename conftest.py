"""Fixtures for the tests and for the examples in docstrings."""

import os
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("agg")
# The tests download nothing unless they ask for it. Those of "auto" and of SAM remove these.
os.environ["SEGKIT_MODEL"] = "colour"
os.environ["SEGKIT_SAM"] = "0"
THREAD_LIMITS = {
    name: os.environ.get(name)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
}
# Collecting doctests imports every module, and these need an extra.
collect_ignore = ["segkit/_gui/napari/widget.py", "segkit/_models/sam/network.py"]
collect_ignore_glob = ["segkit/_web/*"]


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked as slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("slow"):
        pytest.skip("needs --slow")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is not part of the project."""
    root = os.environ.get("SEGKIT_DATA")
    if not root:
        pytest.skip("SEGKIT_DATA is not set")
    return Path(root).resolve()


@pytest.fixture(scope="session")
def dino():
    """The backbone's file. The usual test command downloads nothing."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    from segkit._models.dino.weights import DINO

    names = "facebook/dinov2-small", "model.safetensors"
    for revision in ("main", DINO.commit):
        if isinstance(cached := try_to_load_from_cache(*names, revision=revision), str):
            return cached
    if not os.environ.get("SEGKIT_DOWNLOAD"):
        pytest.skip("DINOv2's weights are not here; set SEGKIT_DOWNLOAD=1 to fetch them")
    return hf_hub_download(*names)


@pytest.fixture
def no_window(monkeypatch):
    """Let the editor open on the Agg canvas, which takes events but has no display."""
    monkeypatch.setattr("segkit._gui.editor.launch._require_display", lambda: None)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)


@pytest.fixture(autouse=True)
def _isolate(request, tmp_path, monkeypatch):
    if request.node.name.startswith("segkit.datasets."):
        request.getfixturevalue("data")
    if request.node.name.startswith(("segkit._gui.", "segkit.Editor")):
        request.getfixturevalue("no_window")
    if os.environ.get("SEGKIT_DATA"):
        monkeypatch.setenv("SEGKIT_DATA", os.path.abspath(os.environ["SEGKIT_DATA"]))
    monkeypatch.chdir(tmp_path)
    yield
    # Dask limits the threads of later child processes, which changes their last digits.
    for name, value in THREAD_LIMITS.items():
        os.environ.pop(name, None)
        os.environ.update({name: value} if value else {})
    pyplot.close("all")
