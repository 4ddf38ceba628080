"""The folder that the web app works on: its images, its settings and its imported annotations."""

import os
import threading
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, get_args

from ..._core.kwargs import pick_options
from ..._io import filenames
from ..._io.annotations.box_rows import Row
from ..._io.claims import check_writable
from ..._io.formats import FORMATS
from ..._io.inputs import ReadOptions
from ..._io.provenance import HIDDEN
from ..._io.write import write
from ..._models.registry import AUTO, DEFAULT, MODELS, name_of, with_default
from ..editing.image_list import ImageList, OpenImage
from ..output_folder import ImageFiles, OutputFolder
from .document import Mode, class_name
from .gallery import Entry, Gallery
from .imports import Imports
from .mask_store import MaskStore
from .object_store import ObjectFiles, ObjectStore
from .open_document import Store
from .settings import Settings, Style

# Where dropped photographs are kept, if the user has named no folder.
_UPLOADS = "segkit-cutouts"
_MODEL_FILES = {"mask": "segkit-model.npz", "objects": "segkit-objects-model.npz"}
# A page never names a path. It has these names for the fitted model and for the command line's.
LEARNED, _GIVEN = "learned", "given"
_OF_MODEL = "model", "checkpoint", "preprocessing"


class Folder:
    """With no path, it holds the photographs that are uploaded, with their outputs beside them."""

    def __init__(
        self,
        path: Path | None,
        output: Path | None,
        recursive: bool,
        labels: Path | None,
        typed: Mapping[str, Any],
    ) -> None:
        self.takes_uploads, self.typed = path is None, dict(typed)
        self.root = Path(os.path.abspath(path or output or _UPLOADS))
        self.output = Path(os.path.abspath(output or self.root))
        if output and (self.output.is_file() or filenames.is_file_name(str(output))):
            raise ValueError(f"-o must be a folder, but {output} is a file's name")
        if path or output:
            check_writable(self.output / "_")
        inputs = [Path(os.path.abspath(one)) for one in (self.root, labels) if one]
        self.has_only_outputs = not any(one.is_relative_to(self.output) for one in inputs)
        self.reading = pick_options(ReadOptions, typed)
        self._settings_file, self._lock = self.output / HIDDEN / "web.json", threading.Lock()
        self.settings = Settings.read(self._settings_file)
        if "model" in typed:
            self.settings = replace(self.settings, models={})
        self.imports = Imports(self.root, self.output, labels)
        self.gallery = Gallery(OutputFolder(self.output, self.root, recursive), self.imports.of)
        self.imports.read(self.gallery.entries())

    @property
    def classes(self) -> list[str]:
        return [*dict.fromkeys([*self.imports.classes.values(), *self.settings.classes])]

    def describe(self) -> Row:
        modes = get_args(Mode)
        return {
            "name": self.root.name,
            "output": str(self.output),
            "takes_uploads": self.takes_uploads,
            "usual_mode": self._usual_mode(),
            "models": {mode: self._models(mode) for mode in modes},
            "chosen_models": {mode: self._chosen_model(mode) for mode in modes},
            "classes": self.classes,
            "style": asdict(self.settings.style),
            "faults": self.imports.faults[:10],
        }

    def choose_model(self, mode: Mode, name: str) -> None:
        if name not in (offered := self._models(mode)):
            raise ValueError(f"the model must be one of {', '.join(offered)}")
        self._change(models=self.settings.models | {mode: name})

    def choose_style(self, style: Style) -> None:
        style.options()
        self._change(style=style)

    def add_class(self, name: str) -> None:
        if (name := class_name(name)) not in self.classes:
            self._change(classes=[*self.settings.classes, name])

    def model_file(self, mode: Mode) -> Path:
        return self.output / _MODEL_FILES[mode]

    def model_options(self, mode: Mode) -> dict[str, Any]:
        """Return the model that the user has chosen, with its checkpoint and its preprocessing."""
        if (name := self._chosen_model(mode)) == _GIVEN:
            return {key: self.typed.get(key) for key in _OF_MODEL} | {"model": self._given_model()}
        model = str(self.model_file(mode)) if name == LEARNED else name
        return dict.fromkeys(_OF_MODEL) | {"model": model}

    def places_of(self, entry: Entry) -> ObjectFiles:
        part = self.output / HIDDEN / f"{os.path.relpath(entry.path, self.root)}.part"
        return ObjectFiles(entry.files, self.imports.of(entry), part)

    def open_files(self, entry: Entry, mode: Mode) -> tuple[OpenImage, Store]:
        """Open an image as the editor does, with the options that made its mask."""
        images = ImageList(entry.path, entry.files.base.parent, False, self.typed)
        try:
            opened = images.open_next(-1, 1)[0]
        except ValueError as error:
            if (name := entry.files.seeds.name) not in str(error):
                raise
            raise ValueError(f"{error}. To start again, move away {name}.") from None
        assert opened is not None
        if mode == "objects":
            return opened, ObjectStore(opened.image, entry.name, self.places_of(entry))
        if opened.drawing.files != entry.files:
            raise ValueError(
                f"{entry.files.seeds} is the correction of another image; move it away, or choose "
                "another -o"
            )
        return opened, MaskStore(opened)

    def add_upload(self, name: str, content: bytes, kind: str) -> Entry:
        """Keep a checked image of this format, under a name that is not in use."""
        self.require_uploads()
        stem, suffix = filenames.split(Path(filenames.safe_name(name)))
        suffix = suffix if suffix in FORMATS[kind].suffixes else FORMATS[kind].suffixes[0]
        # It must not pass for the output of another image.
        stem = stem.replace(".", "_") if filenames.is_output(Path(stem + suffix)) else stem
        with self._lock:
            paths = (self.root / f"{stem}{f'-{n}' * (n > 1)}{suffix}" for n in range(1, 2**31))
            path = next(one for one in paths if not any(map(os.path.lexists, _files_of(one))))
            write(_mark_of(path), b"")
            write(path, content)
        return self.gallery.add(path)

    def remove_upload(self, entry: Entry) -> None:
        if not _mark_of(entry.path).exists():
            raise ValueError("This image was not uploaded here. Remove it in its folder.")
        for path in [*_files_of(entry.path), _mark_of(entry.path)]:
            path.unlink(missing_ok=True)
        self.gallery.entries(is_fresh=True)

    def require_uploads(self) -> None:
        if not self.takes_uploads:
            raise ValueError("This server works on a folder. Add or remove images in that folder.")

    def _change(self, **changes: Any) -> None:
        with self._lock:
            (settings := replace(self.settings, **changes)).write(self._settings_file)
            self.settings = settings

    def _given_model(self) -> Any:
        return with_default(self.typed.get("model") or DEFAULT)

    def _models(self, mode: Mode) -> dict[str, str]:
        """Map the name of each model on offer to its title."""
        given = name_of(self._given_model())
        models = {AUTO: "Automatic"}
        models |= {name: name for name, one in MODELS.items() if all(map(find_spec, one.packages))}
        if given not in models or self.typed.get("checkpoint"):
            models[_GIVEN] = Path(self.typed.get("checkpoint") or given).name
        return models | ({LEARNED: "Learned here"} if self.model_file(mode).exists() else {})

    def _chosen_model(self, mode: Mode) -> str:
        offered = self._models(mode)
        choices = self.settings.models.get(mode, ""), _GIVEN, name_of(self._given_model())
        return next(name for name in choices if name in offered)

    def _usual_mode(self) -> Mode:
        def has_results(mode: Mode) -> bool:
            return any(one["status"] != "new" for one in self.gallery.records(mode))

        is_annotated = not self.takes_uploads and has_results("objects")
        return "objects" if is_annotated and not has_results("mask") else "mask"


def _mark_of(upload: Path) -> Path:
    """-o may name a folder that has the only copy of other photographs. Those have no mark."""
    return upload.parent / HIDDEN / f"{upload.name}.upload"


def _files_of(upload: Path) -> list[Path]:
    files = ImageFiles(upload)
    objects = files.objects, files.path("kept"), *files.saved("labels")
    return [files.seeds, *objects, *filenames.saved_outputs(upload), upload]
