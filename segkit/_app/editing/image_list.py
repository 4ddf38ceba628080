"""The images that the editor steps through, and the prompt, options and output name of each."""

import math
import os
import sys
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.arrays import non_negative
from ..._core.errors import BAD_INPUT
from ..._core.image import ImageData
from ..._core.kwargs import pick_options
from ..._core.warn import collect_warnings, warn
from ..._io import filenames, folders
from ..._io.formats import NAMES, is_zarr
from ..._io.inputs import ReadOptions, Source, load_image
from ..._io.prompts.load import PromptOptions, open_prompt
from ..._io.provenance import note_of, note_of_mask
from ..._models.registry import as_model, entry_of, require_suitable
from ..._pipeline.options import PipelineOptions, PostprocessOptions, as_settings
from ..saved_options import options_in, recipe_of
from .drawing import Drawing, numbered, unused
from .learning import Lesson
from .solver import Subject

_MARKS = {"box", "box_format", "seeds", "points", "background_points", "corrections"}


class Page(NamedTuple):
    """One image, ready to be drawn on."""

    image: ImageData
    subject: Subject
    drawing: Drawing
    warnings: list[str]


class Album:
    """One image or a folder of them. A folder of seeds or of maps is matched by name."""

    def __init__(
        self,
        image: Source,
        output: os.PathLike[str] | str | None,
        recursive: bool,
        typed: Mapping[str, Any],
    ) -> None:
        if output is not None and (
            Path(output).is_file() or filenames.is_file_name(os.fspath(output))
        ):
            raise ValueError(f"output must be a folder, but {output} is a file's name")
        model = as_model(name := typed.get("model", "colour"), typed.get("checkpoint"))
        if isinstance(name, str) and not all(map(find_spec, entry_of(name).packages)):
            model.load()  # To name the missing extra now, and not in the window.
        self._images: list[Source] = [image]
        self._root = Path(os.path.abspath(str(image))).parent if _is_path(image) else Path()
        prompts = {kind: typed.get(kind) for kind in ("seeds", "probability")}
        if _is_folder(image) and not typed.get("stack"):
            self._root = Path(os.path.abspath(str(image)))
            places = (Path(str(path)) for path in prompts.values() if _is_folder(path))
            self._images = [*folders.search(Path(str(image)), recursive, False, *places)]
            if not self._images:
                hint = "" if recursive else "; pass recursive=True (--recursive) for subfolders"
                raise ValueError(f"found no {NAMES} files in {image!s}{hint}")
        self._finders = {
            kind: _finder(given, kind, self._root, recursive)
            for kind, given in prompts.items()
            if given is not None
        }
        self._output, self._typed = output, {k: v for k, v in typed.items() if v is not None}
        # So that an image which is opened again has the seeds that were saved for it.
        self._bases: dict[int, Path] = {}
        # The model that was last learned here, for the images that have no saved seeds.
        self.learned: Path | None = None

    def __len__(self) -> int:
        return len(self._images)

    def name(self, number: int) -> str:
        image = self._images[number]
        return os.path.relpath(str(image), self._root) if _is_path(image) else ""

    def put_doubts_first(self) -> None:
        def confidence(image: Source) -> float:
            return float(note_of_mask(self._base_of(image)).get("confidence", math.inf))

        if len(self) > 1 and min(map(confidence, self._images)) == math.inf:
            raise ValueError(
                "no saved mask has a confidence; first run segkit segment with --model dino, "
                "and give both commands the same -o"
            )
        self._images.sort(
            key=lambda one: (bool(filenames.saved(self._base_of(one), "seeds")), confidence(one))
        )

    def open(self, number: int) -> Page:
        image, given = self._images[number], self._options_of(number)
        options, reading = pick_options(PipelineOptions, given), pick_options(ReadOptions, given)
        with collect_warnings() as caught:
            loaded = load_image(image, **reading)
            if len(loaded.shape) != 2:
                raise ValueError(
                    "the editor shows 2-D images; for a volume, use napari or pass seeds to segment"
                )
            require_suitable(as_settings(options, loaded.shape).model, 2, loaded.pixels.shape[-1])
            prompt = open_prompt(loaded, pick_options(PromptOptions, given), reading).read(loaded)
        for warning in caught:
            warn(warning)
        base, eps = self._bases[number], non_negative(given.get("eps", 1.0), "eps")
        recipe = recipe_of({k: v for k, v in given.items() if k not in _MARKS}, base.parent)
        subject = Subject(
            loaded, prompt.probability, eps, options, pick_options(PostprocessOptions, given)
        )
        return Page(loaded, subject, Drawing(prompt, loaded.absent, base, recipe), caught)

    def first_to_open(self, numbers: range, skipped: list[str]) -> tuple[int, Page] | None:
        for number in numbers:
            try:
                return number, self.open(number)
            except BAD_INPUT as error:
                if len(self) == 1:
                    raise
                skipped.append(f"skipped {self.name(number)}: {error}")
                print(f"segkit: {skipped[-1]}", file=sys.stderr)
        return None

    def lesson(self) -> Lesson:
        bases = [self._bases.get(n, self._base_of(one)) for n, one in enumerate(self._images)]
        path = Path(self._output or self._root, "segkit-model.npz")
        return Lesson(
            [*zip(self._images, bases, strict=True)], pick_options(ReadOptions, self._typed), path
        )

    def note_saved(self, number: int, base: Path) -> None:
        self._bases[number] = base

    def _options_of(self, number: int) -> dict[str, Any]:
        """Start from what made the saved seeds or mask, and put what the user has typed on top."""
        image = self._images[number]
        typed = self._typed | {kind: find(image) for kind, find in self._finders.items()}
        if number not in self._bases:
            self._bases[number], typed["seeds"] = self._base_and_seeds(image, typed)
        elif (saved := filenames.output(self._bases[number], "seeds")).exists():
            typed |= {"seeds": saved, "points": None, "background_points": None}
        base = self._bases[number]
        is_saved = _is_file(typed.get("seeds"), saved := filenames.output(base, "seeds"))
        if is_saved and len(self) > 1:
            typed["box"] = None

        before = options_in(note_of(saved) if is_saved else {}, base.parent)
        before = before or options_in(note_of_mask(base), base.parent)
        outdated = _MARKS if is_saved or _MARKS & set(self._typed) else set()
        if "model" in typed and str(typed["model"]).lower() != str(before.get("model")).lower():
            outdated = outdated | {"checkpoint"}
        kept = {k: v for k, v in before.items() if k not in outdated and not _is_lost(v)}
        options = kept | {k: v for k, v in typed.items() if v is not None or k not in kept}
        if self.learned is not None and not is_saved:
            options |= {"model": os.path.abspath(self.learned), "checkpoint": None}
        return options

    def _base_of(self, image: Source) -> Path:
        if not _is_path(image):
            return Path(self._output or ".", "image")
        if self._output is None:
            return Path(str(image))
        return Path(self._output, os.path.relpath(str(image), self._root))

    def _base_and_seeds(
        self, image: Source, typed: Mapping[str, Any]
    ) -> tuple[Path, Source | None]:
        base, seeds, belief = self._base_of(image), typed.get("seeds"), typed.get("probability")
        if not _is_path(image):
            return unused(base), seeds
        # A mask that segkit wrote may be the probability now, and an input is never replaced.
        base = next(
            name
            for name in numbered(base)
            if not any(_is_file(belief, path) for path in filenames.products(name))
        )
        saved = filenames.output(base, "seeds")
        if saved.exists() and seeds is None:
            return base, saved
        # Saving must not replace strokes that this window never showed.
        return unused(base) if saved.exists() and not _is_file(seeds, saved) else base, seeds


def _is_path(source: Source | None) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_lost(value: object) -> bool:
    return isinstance(value, Path) and not value.exists()


def _is_folder(source: Source | None) -> bool:
    return _is_path(source) and (path := Path(str(source))).is_dir() and not is_zarr(path)


def _is_file(source: Source | None, path: Path) -> bool:
    return _is_path(source) and path.exists() and path.samefile(str(source))


def _finder(
    given: Source, kind: str, root: Path, recursive: bool
) -> Callable[[Source], Source | None]:
    """Make a function that gives an image's prompt. An image with no match starts without one."""
    if not _is_folder(given):
        return lambda image: given
    matches = folders.mirrored(Path(str(given)), kind, root, recursive)

    def find(image: Source) -> Source | None:
        if not _is_path(image):
            raise ValueError(f"a folder of {kind} is matched by name; give the image as a path")
        if len(found := matches(Path(str(image)))) > 1:
            raise ValueError(f"{found[0]} and {found[1]} could both be its {kind}; remove one")
        return found[0] if found else None

    return find
