"""The images that an editor steps through, with the prompt, options and output files of each."""

import math
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.arrays import non_negative
from ..._core.errors import BAD_INPUT
from ..._core.image import ImageData
from ..._core.kwargs import pick_options
from ..._core.warn import collect_warnings, warn
from ..._io import filenames
from ..._io.formats import NAMES
from ..._io.inputs import ReadOptions, Source, load_image
from ..._io.prompts.load import PromptOptions, open_prompt
from ..._io.provenance import note_of
from ..._models.auto import is_auto
from ..._models.registry import (
    DEFAULT,
    as_model,
    check_model_options,
    entry_of,
    is_file,
    with_default,
)
from ..._pipeline.options import PipelineOptions, PostprocessOptions
from ..._pipeline.pipeline import Pipeline
from ..._results.saved_mask import SavedMask
from ..finished_masks import final_mask, unrecorded_mask
from ..output_folder import ImageFiles, OutputFolder, images_in, is_folder, only_match
from ..records import image_digest, other_image
from ..saved_options import options_in, recipe_of
from .drawing import Drawing
from .requests import FitRequest
from .solver import SolverInput

# The options that become part of the drawing.
_DRAWN = {"box", "box_format", "seeds", "points", "background_points", "corrections"}


class OpenImage(NamedTuple):
    """One image of the list, ready to be drawn on."""

    number: int
    image: ImageData
    source: SolverInput
    drawing: Drawing
    warnings: list[str]
    # The image's file and its hash, unless it is an array.
    path: Path | None = None
    digest: str | None = None


class ImageList:
    """One image, or a folder of them. `typed` has the options that the user gave."""

    def __init__(
        self,
        image: Source,
        output: os.PathLike[str] | str | None,
        recursive: bool,
        typed: Mapping[str, Any],
    ) -> None:
        if output and (os.path.isfile(output) or filenames.is_file_name(os.fspath(output))):
            raise ValueError(f"output must be a folder, but {output} is a file's name")
        if any(map(filenames.is_standard_stream, (image, output))):
            raise ValueError("the editor works on files and folders; name one in place of -")
        self._typed = {name: value for name, value in typed.items() if value is not None}
        check_model_options(name := with_default(typed.get("model") or DEFAULT), self._typed)
        if not is_auto(name):
            model = as_model(name, self._typed)
            if isinstance(name, str) and not all(map(find_spec, entry_of(name).packages)):
                model.load()  # This names the missing extra now, before a window opens.
        self._images: list[Source] = [image]
        root = Path(os.path.abspath(str(image))).parent if _is_path(image) else Path()
        sources = {kind: self._typed.get(kind) for kind in ("seeds", "probability")}
        prompts = {kind: Path(str(source)) for kind, source in sources.items() if is_folder(source)}
        if is_folder(image) and not typed.get("stack"):
            root = Path(os.path.abspath(str(image)))
            skipped = prompts.values()
            self._images = [*images_in(Path(str(image)), recursive, False, *skipped)]
            if not self._images:
                hint = "" if recursive else "; pass recursive=True (--recursive) for subfolders"
                raise ValueError(f"found no {NAMES} files in {image!s}{hint}")
        self._folder = OutputFolder(None if output is None else Path(output), root, recursive)
        self._matchers = {k: self._folder.prompt_matcher(path, k) for k, path in prompts.items()}
        # The files of the images that have been opened. Their names may have been numbered.
        self._files: dict[int, ImageFiles] = {}
        # The latest model that was fitted here. It is used for images with no saved seeds.
        self.learned_model: Path | None = None

    def __len__(self) -> int:
        return len(self._images)

    def name(self, number: int) -> str:
        image = self._images[number]
        return self._folder.name_of(Path(str(image))) if _is_path(image) else ""

    def sort_by_confidence(self) -> None:
        """Put the least confident masks first, and the images with saved seeds last."""

        def key(image: Source) -> tuple[bool, float]:
            files = self._default_files(image)
            return bool(files.saved("seeds")), float(files.mask_note.get("confidence", math.inf))

        if len(self) > 1 and all(key(image)[1] == math.inf for image in self._images):
            raise ValueError(
                "no saved mask has a confidence; first run segkit segment on photographs, "
                "and give both commands the same -o"
            )
        self._images.sort(key=key)

    def open_next(self, number: int, step: int) -> tuple[OpenImage | None, list[str]]:
        """Open the next readable image after `number`. Also say why any others were skipped."""
        skipped: list[str] = []
        while 0 <= (number := number + step) < len(self):
            try:
                return self._open(number), skipped
            except BAD_INPUT as error:
                if len(self) == 1:
                    raise
                skipped.append(f"skipped {self.name(number)}: {error}")
                print(f"segkit: {skipped[-1]}", file=sys.stderr)
        return None, skipped

    def fit_request(self) -> FitRequest:
        examples = [
            (image, self._files.get(number, self._default_files(image)))
            for number, image in enumerate(self._images)
        ]
        path = (self._folder.path or self._folder.root) / "segkit-model.npz"
        return FitRequest(examples, pick_options(ReadOptions, self._typed), path)

    def _open(self, number: int) -> OpenImage:
        given, files = self._options_of(number), self._files[number]
        options, reading = pick_options(PipelineOptions, given), pick_options(ReadOptions, given)
        with collect_warnings() as caught:
            image = load_image(self._images[number], **reading)
            if len(image.shape) != 2:
                raise ValueError(
                    "the editor shows 2-D images; for a volume, use napari or pass seeds to segment"
                )
            # It refuses bad options. A download would hold up the window, so the solver does that.
            Pipeline(image, options, lambda _: "colour")
            prompt = open_prompt(image, pick_options(PromptOptions, given), reading).read(image)
        for warning in caught:
            warn(warning)
        eps = non_negative(given.get("eps", 1.0), "eps")
        postprocess = pick_options(PostprocessOptions, given)
        source = SolverInput(image, prompt.probability, eps, options, postprocess)
        recipe = recipe_of({k: v for k, v in given.items() if k not in _DRAWN}, files.base.parent)
        drawing = Drawing(prompt, image.absent, files, recipe)
        origin = self._images[number]
        path, digest = Path(str(origin)) if _is_path(origin) else None, image_digest(origin)
        if (saved := self._saved_mask(image, path, given, drawing)) is not None:
            source = replace(source, saved=(drawing.prompt, saved))
        return OpenImage(number, image, source, drawing, caught, path, digest)

    def _saved_mask(
        self, image: ImageData, path: Path | None, given: dict[str, Any], drawing: Drawing
    ) -> SavedMask | None:
        """Find the mask that a person has saved, unless the user now asks for another."""
        correction = drawing.files.correction(path)
        if correction is not None and not _is_same_file(given.get("seeds"), correction.path):
            return None
        before = (correction.note if correction else drawing.files.mask_note).get("recipe", {})
        before = {"model": "colour"} | before
        prompts = _DRAWN - {"seeds"} if correction else _DRAWN
        typed = self._typed.keys() - ({"model"} if is_auto(given.get("model")) else set())
        if any(before.get(name) != drawing.recipe.get(name) for name in typed):
            return None
        if any(given.get(name) is not None for name in prompts & self._typed.keys()):
            return None
        with suppress(*BAD_INPUT):
            mask = (
                final_mask(correction, image, given)
                if correction
                else unrecorded_mask(drawing.files)
            )
            if mask is not None:
                return mask.result(image, given, image_digest(path))
        return None

    def _options_of(self, number: int) -> dict[str, Any]:
        """Start from the options that made the saved seeds or mask. Typed options override them."""
        image, typed = self._images[number], dict(self._typed)
        for kind, matches in self._matchers.items():
            if not _is_path(image):
                raise ValueError(f"a folder of {kind} is matched by name; give the image as a path")
            typed[kind] = only_match(matches(Path(str(image))), kind)
        if (files := self._files.get(number)) is None:
            files, typed["seeds"] = self._choose_files_and_seeds(image, typed)
            self._files[number] = files
        elif files.seeds.exists():
            typed |= {"seeds": files.seeds, "points": None, "background_points": None}
        is_saved, folder = _is_same_file(typed.get("seeds"), files.seeds), files.base.parent
        if is_saved and len(self) > 1:
            typed["box"] = None

        saved = options_in(note_of(files.seeds) if is_saved else {}, folder)
        saved = saved or options_in(files.mask_note, folder)
        outdated = _DRAWN if is_saved or _DRAWN & set(self._typed) else set()
        if "model" in typed and str(typed["model"]).lower() != str(saved.get("model")).lower():
            outdated = outdated | {"checkpoint", "preprocessing"}
        kept = {k: v for k, v in saved.items() if k not in outdated and not _is_missing_file(v)}
        options = kept | {k: v for k, v in typed.items() if v is not None or k not in kept}
        if self.learned_model is not None and not is_saved:
            options |= {"model": os.path.abspath(self.learned_model), "checkpoint": None}
            options |= {"preprocessing": None, "device": "cpu"}
        return options

    def _default_files(self, image: Source) -> ImageFiles:
        if _is_path(image):
            return self._folder.files_of(Path(str(image)))
        return ImageFiles(Path(self._folder.path or ".", "image"))

    def _choose_files_and_seeds(
        self, image: Source, typed: Mapping[str, Any]
    ) -> tuple[ImageFiles, Source | None]:
        """Choose output names that overwrite no input, and no strokes that are not shown."""
        files, seeds = self._default_files(image), typed.get("seeds")
        if not _is_path(image):
            return files.unused(), seeds
        # The probability map may be a mask that segkit wrote earlier.
        is_input = partial(_is_same_file, typed.get("probability"))
        path = Path(str(image))
        free = (
            f for f in files.numbered() if not any(map(is_input, filenames.saved_outputs(f.base)))
        )
        files = next(f for f in free if not other_image(note_of(f.seeds), f.base.parent, path))
        # A batch uses the correction beside the image too.
        if not files.seeds.exists() and not _DRAWN & self._typed.keys():
            return files, (beside := files.correction(path)) and beside.path
        if files.seeds.exists() and (seeds is None or _is_same_file(seeds, files.seeds)):
            return files, files.seeds
        return files.unused() if files.seeds.exists() else files, seeds


def _is_path(source: Source | None) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_missing_file(value: object) -> bool:
    return (isinstance(value, Path) or is_file(value)) and not os.path.exists(str(value))


def _is_same_file(source: Source | None, path: Path) -> bool:
    return _is_path(source) and path.exists() and path.samefile(str(source))
