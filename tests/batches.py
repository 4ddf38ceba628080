"""Run the command and save corrections in this process, which is much faster than in new ones."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import ellipse

from segkit._app.editing import actions
from segkit._app.editing.image_list import ImageList
from segkit._app.editing.solver import Solver
from segkit._cli import main


@pytest.fixture
def in_threads(monkeypatch):
    monkeypatch.setattr(
        "segkit._app.batch.run.pool_sharing_cores", lambda *_: ThreadPoolExecutor(1)
    )


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def spots(seed=0):
    """Return a grey image of a large bright spot and a small dimmer one, and their labels."""
    rng, shape = np.random.default_rng(seed), (40, 64)
    labels = ellipse(shape, (20, 20), rng.uniform(8, 12, 2)) + 2 * ellipse(shape, (20, 48), (5, 5))
    return rng.normal(np.array([40, 210, 150])[labels], 6).clip(0, 255).astype(np.uint8), labels


def save(path, array):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(array).save(path)


def load(path):
    with Image.open(path) as image:
        return np.array(image)


def versions(folder="out"):
    """Map each file to a value that changes whenever it is written."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def written_by(command, folder="out"):
    before = versions(folder)
    assert run(command) == 0
    return {name for name, version in versions(folder).items() if before.get(name) != version}


class InlineSession:
    def send(self, request, source, on_done, on_error):
        on_done(request.run(Solver(source)))


def correct(image, output="out", row=20, **typed):
    """Paint background across the large spot and save, as the editor does. Return its mask."""
    opened, _ = ImageList(image, output, False, typed).open_next(-1, 1)
    if row is not None:
        opened.drawing.paint([(row, 16), (row, 24)], 1.5, 2)
    reports = []
    assert actions.save(InlineSession(), opened, False, reports.append)
    assert reports[0].startswith("saved ")
    return Solver(opened.source).result(opened.drawing.prompt).mask
