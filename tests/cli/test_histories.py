"""Whatever has happened to a folder, a resumed run leaves it as a fresh run would."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from batches import correct, in_threads, load, run, save, spots, written_by  # noqa: F401

import segkit

pytestmark = pytest.mark.usefixtures("in_threads")
# The outputs of each job, and the values that each of its options may take.
JOBS = {
    "segment": (
        "--cutout --overlay",
        [
            ["--model colour", "--model model.npz"],
            ["", "--smoothness 8", "--box 4,4,36,36"],
            ["", "--crop 2", "--background white --cutout-format webp", "--hard-edge"],
            ["", "--soft-mask"],
        ],
    ),
    "objects": (
        "--geojson --yolo",
        [["--model colour"], ["", "--min-size 150"], ["", "--simplify 1"], ["", "--overlay"]],
    ),
}


@pytest.fixture(scope="module")
def models():
    image, labels = spots()
    return [segkit.fit([image], [labels == label], features="filters") for label in (1, 2)]


class History:
    """The things that a user does to a folder. Each is a method that starts with do_."""

    def __init__(self, job, seed, models, monkeypatch):
        self.job, self.models, self.monkeypatch = job, models, monkeypatch
        self.rng, self.count, self.corrected = np.random.default_rng(seed), 0, {}
        self.flags = [choices[0] for choices in JOBS[job][1]]
        for action in (self.do_add, self.do_add, self.do_refit):
            action()

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def command(self, output="out"):
        return f"{self.job} in -o {output} {JOBS[self.job][0]} {' '.join(self.flags)}"

    def do_run(self):
        assert run(self.command()) == 0

    def do_resume(self):
        assert run(f"{self.command()} --skip-existing") == 0

    def do_kill(self):
        """Stop a run just before one of its files would appear."""
        left, replace = [self.rng.integers(8)], Path.replace

        def failing(path, target):
            left[0] -= 1
            if left[0] < 0:
                raise KeyboardInterrupt
            return replace(path, target)

        with self.monkeypatch.context() as patch:
            patch.setattr(Path, "replace", failing)
            assert run(self.command() + self.pick(["", " --skip-existing"])) in (0, 130)

    def do_add(self):
        self.count += 1
        save(f"in/{self.count}.png", spots(self.count)[0])

    def do_retouch(self):
        save(f"in/{self.pick(sorted(os.listdir('in')))}", spots(self.rng.integers(100, 999))[0])

    def do_remove(self):
        if len(names := sorted(os.listdir("in"))) > 2:
            os.remove(f"in/{(name := self.pick(names))}")
            self.corrected.pop(name, None)

    def do_change(self):
        index = self.rng.integers(len(self.flags))
        self.flags[index] = self.pick(JOBS[self.job][1][index])

    def do_refit(self):
        self.pick(self.models).save("model.npz")

    def do_correct(self):
        if self.job == "segment":
            name = self.pick(sorted(os.listdir("in")))
            self.corrected[name] = correct(f"in/{name}", row=int(self.rng.integers(14, 27)))


def content_of(path):
    if path.suffix in (".png", ".webp"):
        return load(path).tolist()
    return json.loads(path.read_text()) if "json" in path.suffix else path.read_text()


@pytest.mark.parametrize(
    ("job", "seed"),
    [("segment", 0), ("objects", 0)]
    + [pytest.param("segment", seed, marks=pytest.mark.slow) for seed in range(1, 16)]
    + [pytest.param("objects", seed, marks=pytest.mark.slow) for seed in range(1, 6)],
)
def test_the_end_equals_a_fresh_run_with_the_same_corrections(job, seed, models, monkeypatch):
    history = History(job, seed, models, monkeypatch)
    actions = "run resume kill kill add retouch remove change change change refit correct correct"
    history.do_run()
    for _ in range(14):
        getattr(history, f"do_{history.pick(actions.split())}")()
    history.do_resume()

    os.mkdir("fresh")
    for name in history.corrected:
        shutil.copy(f"out/{name}.seeds.png", "fresh")
    assert run(history.command("fresh")) == 0
    files = [path for path in Path("fresh").iterdir() if path.is_file()]
    assert len(files) >= 6
    for path in files:
        assert content_of(Path("out", path.name)) == content_of(path), path.name
    for name, mask in history.corrected.items():
        np.testing.assert_array_equal(load(f"out/{name}.mask.png") > 0, mask)
    again = written_by(f"{history.command()} --skip-existing")
    assert not {name for name in again if name[0].isdigit()}
    assert not [*Path("out").glob(".segkit-*")]
