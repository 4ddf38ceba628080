"""A batch's contact sheet. It is made from the saved files, so it shows skipped images too."""

import itertools
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..._core.errors import BAD_INPUT
from ..._core.warn import collect_warnings
from ..._io import filenames
from ..._io.claims import check_writable
from ..._io.digests import digest, digest_of
from ..._io.provenance import note_of, write_with_note
from ..finished_masks import FinishedMask
from ..output_folder import SHEET_KEY, SHEET_NAME
from .saved_work import correction_of
from .task import ImageTask

if TYPE_CHECKING:
    from ..._render.sheet import Tile

_PAGE_SIZE = 30


class _Entry(NamedTuple):
    # Failures come first and corrected masks last. Between them, the confidence decides.
    rank: tuple[int, float]
    remark: str
    task: ImageTask
    # The cut-out, or else the mask. None if the image has failed.
    shown: Path | None


def plan_pages(tasks: list[ImageTask], options: dict[str, Any]) -> list[Path]:
    """Name the pages, or raise if they could not be written."""
    if not (wanted := options.get("contact_sheet")):
        return []
    paths = [path for task in tasks for path in task.outputs.values()]
    if any(map(filenames.is_standard_stream, [wanted, tasks[0].image, *paths])):
        raise ValueError("--contact-sheet works on files; name one in place of -")
    output = Path(options["output"])
    folder = output.parent if output == tasks[0].outputs["mask"] else output
    first = folder / f"{SHEET_NAME}.jpg" if wanted is True else wanted
    filenames.writable_suffix(first, "overlay")
    check_writable(first)
    pages = [_page(first, number) for number in range(math.ceil(len(tasks) / _PAGE_SIZE))]
    outputs = set(map(filenames.identity, paths))
    for page in pages:
        if filenames.identity(page) in outputs:
            raise ValueError(f"two outputs would both be {page}; give each its own name")
        if os.path.exists(page) and SHEET_KEY not in note_of(page):
            raise ValueError(
                f"{page} is not a contact sheet and would be overwritten; "
                "give --contact-sheet another name"
            )
    return pages


def write_pages(
    pages: list[Path], tasks: list[ImageTask], failed: list[Path], skips_current: bool
) -> list[Path]:
    """Write the sheet, with one image in memory at a time. Return the pages that were written."""
    from ..._io.write import encode_view  # These are slow to import.
    from ..._render.sheet import draw_page

    failures, written = set(failed), []
    entries = [_entry(task, task.image in failures) for task in tasks]
    entries.sort(key=lambda entry: entry.rank)
    is_ranked = any(entry.rank[1] < math.inf for entry in entries)
    for number, page in enumerate(pages):
        own = entries[number * _PAGE_SIZE :][:_PAGE_SIZE]
        title = f"Page {number + 1} of {len(pages)}" + ", least confident first" * is_ranked
        files = [_digest_of_shown(entry) for entry in own]
        note = {
            SHEET_KEY: [entry.task.name for entry in own],
            "made_from": {"page": digest(title, files, [entry.remark for entry in own])},
        }
        if not (skips_current and note_of(page) == note):
            view = draw_page(map(_tile, own), len(own), title)
            write_with_note(page, encode_view(view, filenames.split(page)[1]), note)
            written.append(page)
    # An earlier, larger batch may have left more pages.
    further = (_page(pages[0], number) for number in itertools.count(len(pages)))
    for page in itertools.takewhile(lambda page: SHEET_KEY in note_of(page), further):
        page.unlink()
    return written


def _page(first: Path, number: int) -> Path:
    return first.with_stem(f"{first.stem}-{number + 1}") if number else first


def _entry(task: ImageTask, has_failed: bool) -> _Entry:
    if has_failed:
        return _Entry((0, math.inf), "failed", task, None)
    shown = task.outputs.get("cutout", task.outputs["mask"])
    if correction_of(task):
        return _Entry((2, math.inf), "corrected", task, shown)
    if (confidence := note_of(task.outputs["mask"]).get("confidence")) is None:
        return _Entry((1, math.inf), "", task, shown)
    return _Entry((1, confidence), f"confidence {confidence:.2f}", task, shown)


def _digest_of_shown(entry: _Entry) -> str | None:
    return digest_of(entry.shown) if entry.shown and entry.shown.exists() else None


def _tile(entry: _Entry) -> "Tile":
    from ..._core.image import ImageData
    from ..._io.inputs import load_image
    from ..._render.sheet import THUMBNAIL, Tile, thumbnail_of
    from ..._results.base import overlay_of

    task, thumbnail = entry.task, None
    # A Zarr mask may not fit in memory. It has no thumbnail, like any file that cannot be read.
    with suppress(*BAD_INPUT), collect_warnings():
        image = load_image(entry.shown) if entry.shown and task.cutouts else None
        if entry.shown and (image is None or len(image.shape) != 2):
            mask = FinishedMask.read(task.outputs["mask"])
            result = mask.result(task.image, task.own_options(), None)
            image = ImageData(overlay_of(result, 2 * THUMBNAIL), None, (1, 1))
        thumbnail = None if image is None else thumbnail_of(image)
    return Tile(thumbnail, task.name, entry.remark)
