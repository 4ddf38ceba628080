"""Masks that are used again as they are: those that a person has saved, and those up to date.

The editor stores the mask inside its seeds file too. So no batch can overwrite the only copy.
"""

import base64
import io
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image

from .._core.errors import BAD_INPUT
from .._core.kwargs import pick_options
from .._core.warn import collect_warnings
from .._io.digests import digest
from .._io.provenance import Note, note_of
from .output_folder import Correction, ImageFiles
from .records import record_of

if TYPE_CHECKING:
    from .._results.saved_mask import SavedMask


class FinishedMask(NamedTuple):
    """The bytes of a mask's file, with the figures that were recorded for it."""

    content: bytes
    certificate: Mapping[str, Any]
    # None if it is stored in the seeds.
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "FinishedMask":
        return cls(path.read_bytes(), note_of(path).get("certificate", {}), path)

    def result(
        self, image: Any, options: Mapping[str, Any], image_digest: str | None
    ) -> "SavedMask":
        """Join the mask with its image, and with the prompt in `options`."""
        # These are slow to import, and the process that only hands out tasks does not need them.
        from .._io.inputs import ReadOptions, load_image
        from .._io.prompts.load import PromptOptions, open_prompt
        from .._jobs.from_labels import from_labels
        from .._results.saved_mask import SavedMask

        reading = pick_options(ReadOptions, options)
        image = load_image(image, **reading)
        given = pick_options(PromptOptions, {**options, "probability": None})
        prompt, figures = open_prompt(image, given, reading), dict(self.certificate)
        mask = from_labels(image, self.content, **reading).mask
        if figures.pop("of", None) != _digest_of_mask(mask, image_digest):
            figures = {}
        return SavedMask(mask, prompt.corners, prompt.marks(), image, **figures)


def certificate_of(result: Any, image_digest: str | None) -> Note:
    """Record a mask's figures, with a hash that ties them to its pixels and its image."""
    from .._results.base import FIGURES

    figures = {name: getattr(result, name) for name in (*FIGURES, "model")}
    return figures | {"of": _digest_of_mask(result.mask, image_digest)}


def _digest_of_mask(mask: Any, image_digest: str | None) -> str:
    return digest(np.packbits(mask).tobytes(), mask.shape, image_digest)


def note_with_mask(seeds: bytes, result: Any, image_digest: str | None) -> Note:
    """Return the keys that store a result's mask in the note of these seeds."""
    Image.fromarray(result.mask).save(buffer := io.BytesIO(), "PNG")
    mask = {"seeds": _digest_of_seeds(seeds), "png": base64.b64encode(buffer.getvalue()).decode()}
    return {"mask": mask, "certificate": certificate_of(result, image_digest)}


def _digest_of_seeds(content: bytes) -> str:
    from .._io.prompts.seeds_file import BOX_KEY

    with Image.open(io.BytesIO(content)) as image:
        return digest(image.tobytes(), image.size, image.info.get(BOX_KEY))


def final_mask(
    correction: Correction, image: Any, options: Mapping[str, Any]
) -> FinishedMask | None:
    """Find the mask that a person saved with these seeds. `options` must have the seeds.

    A mask's file with no record of a run was saved by an earlier release, or changed in another
    program. It counts if it follows the seeds, or if it has replaced the editor's own mask.
    """
    stored, seeds = _mask_in(correction), correction.path
    files = ImageFiles(seeds.with_name(seeds.name.removesuffix(".seeds.png")))
    if (mask := unrecorded_mask(files)) is None:
        return stored
    is_retouched = stored is not None and not record_of(files.saved("mask")[0])
    return mask if is_retouched or _follows_prompt(mask, image, options) else stored


def unrecorded_mask(files: ImageFiles) -> FinishedMask | None:
    paths = (path for path in files.saved("mask")[:1] if "made_from" not in record_of(path))
    return next(map(FinishedMask.read, paths), None)


def _mask_in(correction: Correction) -> FinishedMask | None:
    """Return the mask in the seeds, unless another program has changed the strokes since."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        if (stored := correction.note["mask"])["seeds"] == _digest_of_seeds(correction.content):
            return FinishedMask(base64.b64decode(stored["png"]), correction.note["certificate"])
    return None


def _follows_prompt(mask: FinishedMask, image: Any, options: Mapping[str, Any]) -> bool:
    with suppress(*BAD_INPUT), collect_warnings():
        return mask.result(image, options, None).follows_prompt
    return False
