"""Read and write an image's mask, in the same files as the editor and `segkit segment`."""

import os
from functools import cache, partial
from pathlib import Path
from typing import Any

from ..._core import arrays
from ..._core.image import ImageData
from ..._core.warn import warn
from ..._io import filenames
from ..._io.annotations.box_rows import Row, known
from ..._io.inputs import load_image
from ..._io.prompts.seeds_file import encode_seeds
from ..._io.provenance import Note, note_of, write_with_note
from ..._io.write import write
from ..._results.base import FIGURES
from ..._results.outputs import encode_output
from ..._results.saved_mask import SavedMask
from ..editing.image_list import OpenImage
from ..editing.prompts import seed_image
from ..editing.requests import EncodeRequest
from ..finished_masks import FinishedMask, certificate_of, final_mask
from ..output_folder import ImageFiles
from ..records import image_digest, image_in_note, note_for, record_of
from ..saved_objects import REVIEW, review_in
from ..saved_options import options_in
from .annotation import Annotation, Query, as_prompt, exact_turns, strokes_in
from .document import State
from .runs import Runs


class MaskStore:
    """The seeds hold the strokes, the mask and the review, so one rename saves them all."""

    def __init__(self, opened: OpenImage) -> None:
        self._opened, self.files = opened, opened.drawing.files
        self.has_result = False
        # The file that holds a person's work.
        self.own = self.files.seeds

    def watched(self) -> list[Path]:
        return [self.own, *self.files.saved("mask")]

    def read(self) -> tuple[State, Row]:
        """Return what is saved, and the record of its review."""
        opened, prompt = self._opened, self._opened.drawing.prompt
        assert opened.path is not None
        correction = self.files.correction(opened.path)
        review = review_in(correction.note, correction.path) if correction else {}
        _, saved = opened.source.saved or (None, saved_mask(opened.path, self.files, opened.image))
        strokes = (*strokes_in(prompt, set(review.get("exact", ()))),)
        annotation = Annotation(1, Runs.empty(prompt.shape), {}, {}, prompt.corners, strokes)
        if saved is not None:
            figures = known({name: getattr(saved, name) for name in (*FIGURES, "model")})
            annotation = Annotation(1, Runs.of(saved.mask), {}, figures, prompt.corners, strokes)
        elif correction is not None:
            annotation = annotation.asking(Query(prompt.corners, strokes))
        note = correction.note if correction else self.files.mask_note
        if note.get("made_from", {}).get("image") not in (None, opened.digest):
            warn("The image has changed since this mask was made. Check the mask.")
        self.has_result = saved is not None
        return State({1: annotation}, bool(review.get("approved"))), review

    def write(self, state: State, review: Row, has_new_pixels: bool) -> None:
        opened, annotation = self._opened, state.annotations[1]
        result = as_result(annotation, opened.image)
        prompt = as_prompt(opened.image.shape, result.box, annotation.strokes)
        seeds = encode_seeds(seed_image(prompt), prompt.corners, prompt.pixels()[2])
        note = {"recipe": opened.drawing.recipe} | image_in_note(opened.path, self.own.parent)
        paths = self.files.saved("mask") or [self.files.path("mask")]
        # An approval leaves the mask's file alone, unless that has gone or shows another mask.
        own = certificate_of(result, opened.digest)
        is_same = paths[0].exists() and note_of(paths[0]).get("certificate", own)["of"] == own["of"]
        kinds = dict.fromkeys(() if is_same and not has_new_pixels else paths, "mask")
        request = EncodeRequest(prompt, seeds, note, opened.digest, kinds, {})
        review = review | {"exact": exact_turns(annotation.strokes)}
        masks, seeds = request.encode(result, {REVIEW: review})
        for path, (content, its_note) in masks.items():
            write_with_note(path, content, its_note)
        write(self.own, seeds)
        self.has_result = True


def as_result(annotation: Annotation, image: ImageData) -> SavedMask:
    """Join a mask with its image. Its strokes get no soft edge in a cut-out."""
    mask, box = annotation.mask.dense(), annotation.box
    prompt = as_prompt(image.shape, box, annotation.strokes)
    if prompt.box is not None and mask[prompt.box].sum() < annotation.mask.area:
        prompt = as_prompt(image.shape, None, annotation.strokes)
    seeds = prompt.marks()
    return SavedMask(arrays.frozen(mask), prompt.corners, seeds, image, **annotation.figures)


def saved_mask(path: Path, files: ImageFiles, image: ImageData) -> SavedMask | None:
    """Read the mask that a person has saved, or else that of a batch."""
    options, mask = options_in(files.mask_note, files.base.parent), None
    if not os.path.exists(options.get("seeds") or ""):
        options["seeds"] = None
    if correction := files.correction(path):
        options = {"seeds": correction.content}
        mask = final_mask(correction, image, options)
    elif paths := files.saved("mask"):
        mask = FinishedMask.read(paths[0])
    return mask and mask.result(image, options, image_digest(path))


def read_result(path: Path, files: ImageFiles, reading: Any) -> SavedMask:
    if (result := saved_mask(path, files, load_image(path, **reading))) is None:
        raise ValueError("it has no mask yet; open it and mark the object")
    return result


def sources_of(files: ImageFiles) -> Note | None:
    """Say what the mask was made from. A cut-out that records the same is up to date."""
    return next(map(record_of, files.saved("mask")), {}).get("made_from")


def renew_outputs(path: Path, files: ImageFiles, reading: Any) -> None:
    """Make an image's cut-outs and overlays again if its mask has changed. Each keeps its style."""
    if (sources := sources_of(files)) is None:
        return
    read, styles = cache(partial(read_result, path, files, reading)), files.usable_cutout_options
    saved_at = files.saved("mask")[0].stat().st_mtime_ns
    for output, kind in files.to_update(with_cutout=False)[0].items():
        if kind not in ("cutout", "overlay"):
            continue
        made_from = note_of(output).get("made_from")
        is_retouched = made_from is None and output.stat().st_mtime_ns > saved_at
        if made_from != sources and not is_retouched:
            style = styles.get(suffix := filenames.split(output)[1]) or {}
            content = encode_output(read(), kind, suffix, style)
            write_with_note(output, content, note_for(kind, sources, style))
