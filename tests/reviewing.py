"""Use the web app's folder routes as its pages do, on a server that runs in this process."""

import io
import itertools
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from PIL import Image
from scenes import disc, ellipse, paint
from serving import wait_until

from segkit._cli import main

PHOTO, DISC = disc()
SHAPE = DISC.shape
# Three discs that do not touch, from left to right.
DISCS = [ellipse(SHAPE, centre, (8, 8)) for centre in ((15, 14), (42, 38), (20, 64))]
FIELD = paint(sum(DISCS), (220, 140, 40), (30, 110, 130))
_PAGES = itertools.count()


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)


def encoded(pixels, kind="PNG"):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


def read(source):
    with Image.open(io.BytesIO(source) if isinstance(source, bytes) else source) as image:
        return np.array(image)


def block(top, left, bottom, right, shape=SHAPE):
    mask = np.zeros(shape, bool)
    mask[top:bottom, left:right] = True
    return mask


def runs_of(mask):
    return np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False)).tolist()


def mask_of(runs, shape):
    mask = np.zeros(shape, bool)
    for start, end in zip(runs[::2], runs[1::2], strict=True):
        mask.flat[start:end] = True
    return mask


def coco_masks(path):
    """List each image's objects as pycocotools reads them: the class and the mask of each."""
    coco = pytest.importorskip("pycocotools.coco", reason="needs the dev extra").COCO(path)
    assert len(coco.anns) == len(coco.dataset["annotations"]), "two objects have one id"
    return {
        image["file_name"]: [
            (coco.cats[one["category_id"]]["name"], coco.annToMask(one) > 0)
            for one in coco.imgToAnns[key]
        ]
        for key, image in coco.imgs.items()
    }


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def segkit(*arguments):
    jobs = ["--jobs", "1"] * (arguments[0] in ("segment", "objects"))
    # A worker process takes a second to start.
    with mock.patch("segkit._app.batch.run.pool_sharing_cores", ThreadPoolExecutor):
        assert main([*arguments, *jobs]) == 0


class _Thread(ThreadPoolExecutor):
    """Stands in for the solver's process. It starts at once, and coverage counts its lines."""

    def __init__(self, initializer):
        super().__init__(1)

    def start(self):
        return False

    def cancel(self):
        pass

    kill = ThreadPoolExecutor.shutdown


@contextmanager
def served(*arguments, in_threads=True):
    """Give the `App` of ``segkit serve ARGUMENTS``. It has finished its work when this ends."""
    pytest.importorskip("fastapi", reason="needs the web extra")
    pytest.importorskip("httpx", reason="needs the dev extra")
    from fastapi.testclient import TestClient

    from segkit._web import launch

    with mock.patch.object(launch, "serve") as serve:
        assert main(["serve", *arguments]) == 0
    settings, defaults = serve.call_args.args[:2]
    paths = settings.folder, settings.output, settings.recursive, settings.labels
    folder = launch.Folder(*paths, settings.options)
    with ExitStack() as stack:
        if in_threads:
            stack.enter_context(mock.patch("segkit._app.editing.session.Worker", _Thread))
        pool = stack.enter_context(ThreadPoolExecutor(2))
        routes = launch.folder_routes(launch.Workspace(folder, defaults, pool, 2), settings.limits)
        client = TestClient(
            launch.create_app(settings, pool, [routes]),
            "http://127.0.0.1",
            headers={"Authorization": f"Bearer {settings.token}"},
        )
        yield App(stack.enter_context(client))


class App:
    def __init__(self, client):
        self.client = client

    def call(self, method, path, **options):
        response = self.client.request(method, f"/api/folder{path}", **options)
        assert response.is_success, response.text
        return response

    def get(self, path="", **parameters):
        return self.call("GET", path, params=parameters).json()

    def refusal(self, status, method, path, **options):
        response = self.client.request(method, f"/api/folder{path}", **options)
        assert response.status_code == status, response.text
        return response.json()["detail"]

    def images(self, mode="mask"):
        return {one["name"]: one for one in self.get(f"/{mode}/images")["images"]}

    def statuses(self, mode="mask"):
        return {name: one["status"] for name, one in self.images(mode).items()}

    def path(self, name, mode="mask"):
        return f"/{mode}/images/{wait_until(lambda: self.images(mode).get(name), 5)['id']}"

    def tab(self, name="a.png", mode="mask"):
        return Tab(self, self.path(name, mode))

    def thumbnail(self, name, mode="mask"):
        revision = {"revision": self.images(mode)[name]["revision"]}
        return read(self.call("GET", f"{self.path(name, mode)}/thumbnail", params=revision).content)

    def finish(self):
        """Wait for the work in the background, and describe it."""
        wait_until(lambda: not any(one["is_busy"] for one in self.get("/tasks").values()))
        return self.get("/tasks")

    def run(self, mode="mask", **parameters):
        self.call("POST", f"/{mode}/run", params=parameters)
        return self.finish()["batch"]

    def upload(self, name, content):
        return self.call("POST", "/uploads", files={"file": (name, content)}).json()

    def export(self, mode, format, errors=0, **options):
        """Unpack an export into a new folder, and return that."""
        self.call("POST", f"/{mode}/export", json={"format": format, **options})
        export = self.finish()["export"]
        assert len(export["errors"]) == errors, export["errors"]
        with zipfile.ZipFile(io.BytesIO(self.call("GET", "/export").content)) as archive:
            archive.extractall(folder := Path(f"export-{next(_PAGES)}"))
        return folder


class Tab:
    """Like a page, it numbers its edits and is sent only the objects that have changed."""

    def __init__(self, app, path):
        self.app, self.path, self.page = app, path, f"page-{next(_PAGES)}"
        self.state, self.objects, self.sent = {"revision": 1}, {}, []

    def send(self, kind, pixels=None, **fields):
        """Make an edit, and do not wait for the model or the disk."""
        edit = {"kind": kind, "page": self.page, "number": len(self.sent) + 1, **fields}
        self.sent.append(edit if pixels is None else edit | {"runs": runs_of(pixels)})
        return self.resend(self.sent[-1:])

    def resend(self, edits):
        since = {"since": self.state["revision"]}
        self._take(self.app.call("POST", f"{self.path}/edits", json=edits, params=since).json())
        return self

    def edit(self, kind, pixels=None, **fields):
        return self.send(kind, pixels, **fields).saved()

    def draw(self, pixels, class_name="object"):
        return self.edit("paint", pixels, is_new=True, class_name=class_name)

    def open(self):
        self._take(self.app.get(self.path))
        return self.saved()

    def poll(self):
        self._take(self.app.get(self.path, since=self.state["revision"]))
        return self.state

    def saved(self):
        wait_until(lambda: self.poll()["is_saved"] and not self.state["is_queued"], 30, 0.005)
        self.poll()
        return self

    @property
    def masks(self):
        return {n: mask_of(one["runs"], self.state["shape"]) for n, one in self.objects.items()}

    @property
    def classes(self):
        return {label: one["class_name"] for label, one in self.objects.items()}

    @property
    def mask(self):
        return self.masks[1]

    @property
    def figures(self):
        return self.objects[1]["figures"]

    @property
    def message(self):
        return self.state["message"][1]

    def _take(self, state):
        known, self.state = self.objects, state
        self.objects = {x["label"]: x.get("change") or known[x["label"]] for x in state["objects"]}
