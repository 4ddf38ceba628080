"""Fixtures for the tests and for the examples in docstrings."""

import os
from pathlib import Path
from unittest import mock

import matplotlib
import pytest

matplotlib.use("agg")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is not part of the project."""
    root = os.environ.get("SEGKIT_DATA")
    if not root:
        pytest.skip("SEGKIT_DATA is not set")
    return Path(root).resolve()


@pytest.fixture
def no_window(monkeypatch):
    """Let the editor open on the Agg canvas, which takes events but has no display."""
    monkeypatch.setattr("segkit._editor.window._require_display", lambda: None)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)


@pytest.fixture(autouse=True)
def _isolate(request, tmp_path, monkeypatch):
    from matplotlib import pyplot

    if request.node.name.startswith("segkit.datasets."):
        request.getfixturevalue("data")
    if request.node.name.startswith("segkit._editor."):
        request.getfixturevalue("no_window")
    if os.environ.get("SEGKIT_DATA"):
        monkeypatch.setenv("SEGKIT_DATA", os.path.abspath(os.environ["SEGKIT_DATA"]))
    monkeypatch.chdir(tmp_path)
    # A batch limits the threads of its children, which would change later tests' last digits.
    with mock.patch.dict(os.environ):
        yield
    pyplot.close("all")
