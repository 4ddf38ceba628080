"""The images that the editor steps through, and the prompt and output name of each."""

import math
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from .._core.arrays import non_negative
from .._core.errors import BAD_INPUT
from .._core.keywords import complete, only
from .._core.picture import Picture
from .._io import folders, names
from .._io.formats import NAMES, is_zarr
from .._io.inputs import Reading, Source, load_picture
from .._io.prompts import Prompting, open_prompt
from .._io.notes import note_of
from .._models.names import MODELS, as_model, canonical, require_suitable
from .._options import Options, Posing, as_settings
from .drawing import Drawing, numbered, unused
from .solver import Subject


class Page(NamedTuple):
    """One image, ready to be drawn on."""

    picture: Picture
    subject: Subject
    drawing: Drawing


class Album:
    """One image or a folder of them. A folder of seeds or of maps is matched by name."""

    def __init__(
        self, image: Source, output: os.PathLike[str] | str | None, eps: float, given: Posing
    ) -> None:
        if output is not None and Path(output).is_file():
            raise ValueError(f"output must be a folder, but {output} is a file")
        self._typed, given = set(given), complete(Posing, given)
        self._options, self._prompt = only(Options, given), only(Prompting, given)
        model = as_model(name := given["model"], given["checkpoint"])
        if isinstance(name, str) and not all(map(find_spec, MODELS[canonical(name)].packages)):
            model.load()  # To name the missing extra now, and not in the window.
        self._images: list[Source] = [image]
        if _is_folder(image):
            self._images = [*folders.images_in(Path(str(image)))]
            if not self._images:
                raise ValueError(
                    f"found no {NAMES} files in {image!s}; subfolders are not searched"
                )
        self._seeds = _finder(given["seeds"], "seeds")
        self._maps = _finder(given["probability"], "probability")
        self._output, self._eps = output, non_negative(eps, "eps")
        # So that an image which is opened again has the seeds that were saved for it.
        self._bases: dict[int, Path] = {}

    def __len__(self) -> int:
        return len(self._images)

    def name(self, number: int) -> str:
        image = self._images[number]
        return Path(image).name if isinstance(image, str | os.PathLike) else ""

    def put_doubts_first(self) -> None:
        def confidence(image: Source) -> float:
            base = self._base_of(Path(str(image)))
            return (
                math.inf if names.saved(base, "seeds") else _note(base).get("confidence", math.inf)
            )

        if len(self) > 1:
            self._images.sort(key=confidence)
            if not any(
                "confidence" in _note(self._base_of(Path(str(one)))) for one in self._images
            ):
                raise ValueError(
                    "no saved mask has a confidence; first run segkit segment with --model dino, "
                    "and give both commands the same -o"
                )

    def open(self, number: int) -> Page:
        image = self._images[number]
        picture = load_picture(image, **(reading := only(Reading, self._options)))
        if len(picture.shape) != 2:
            raise ValueError(
                "the editor shows 2-D images; for a volume, use napari or pass seeds to segment"
            )
        options = self._options.copy()
        if isinstance(image, str | os.PathLike) and not {"model", "checkpoint"} & self._typed:
            options["model"] = _note(self._base_of(Path(image))).get("model", options["model"])
        require_suitable(as_settings(options, picture.shape).model, 2, picture.pixels.shape[-1])

        given = self._prompt | {"probability": (belief := self._maps(image))}
        seeds = self._seeds(image)
        if number not in self._bases:
            self._bases[number], seeds = self._base_and_seeds(image, seeds, belief)
        elif (saved := names.output(self._bases[number], "seeds")).exists():
            seeds, given["points"], given["background_points"] = saved, None, None
        if _is_file(seeds, names.output(self._bases[number], "seeds")) and len(self) > 1:
            given["box"] = None
        prompt = open_prompt(picture, given | {"seeds": seeds}, reading).read(picture)
        return Page(
            picture,
            Subject(picture, prompt.probability, self._eps, options),
            Drawing(prompt, picture.absent, self._bases[number]),
        )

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

    def note_saved(self, number: int, base: Path) -> None:
        self._bases[number] = base

    def _base_of(self, image: Path) -> Path:
        return Path(image.parent if self._output is None else self._output, image.name)

    def _base_and_seeds(
        self, image: Source, seeds: Source | None, belief: Source | None
    ) -> tuple[Path, Source | None]:
        if not isinstance(image, str | os.PathLike):
            return unused(Path(self._output or ".", "image")), seeds
        base = self._base_of(Path(image))
        # A mask that segkit wrote may be the probability now, and an input is never replaced.
        base = next(
            name for name in numbered(base) if not _is_file(belief, names.output(name, "mask"))
        )
        saved = names.output(base, "seeds")
        if saved.exists() and seeds is None:
            return base, saved
        # Saving must not replace strokes that this window never showed.
        return unused(base) if saved.exists() and not _is_file(seeds, saved) else base, seeds


def _note(base: Path) -> dict[str, Any]:
    return next(map(note_of, names.saved(base, "mask")), {})


def _is_folder(source: Source | None) -> bool:
    is_path = isinstance(source, str | os.PathLike)
    return is_path and (path := Path(str(source))).is_dir() and not is_zarr(path)


def _is_file(source: Source | None, path: Path) -> bool:
    return isinstance(source, str | os.PathLike) and path.exists() and path.samefile(source)


def _finder(given: Source | None, kind: str) -> Callable[[Source], Source | None]:
    """Make a function that gives an image's prompt. An image with no match starts without one."""
    if not _is_folder(given):
        return lambda image: given
    matches = folders.matcher(Path(str(given)), kind)

    def find(image: Source) -> Source | None:
        if not isinstance(image, str | os.PathLike):
            raise ValueError(f"a folder of {kind} is matched by name; give the image as a path")
        if len(found := matches(Path(image))) > 1:
            raise ValueError(f"{found[0]} and {found[1]} could both be its {kind}; remove one")
        return found[0] if found else None

    return find
