"""What each output was made from. An output is up to date if a new run would record the same.

Files are recorded by a hash of their content, so a folder can be copied or moved.
"""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._core.errors import BAD_INPUT
from .._core.warn import collect_warnings
from .._io.annotations.box_rows import BoxFile
from .._io.digests import digest, digest_of
from .._io.filenames import identity, is_standard_stream
from .._io.formats import is_zarr
from .._io.provenance import Note, note_of
from .._models.identity import identity_of
from .._models.registry import AUTO
from . import pictures

# The key of a recipe for the path of a model's file, as seen from the outputs.
NEARBY_MODEL = "model_path"
# The flags that style a cut-out. Its own note records them.
CUTOUT_FLAGS = {
    *("hard_edge", "soft_edge", "feather", "shrink"),
    *("crop", "margin", "canvas", "background", "shadow"),
}
# The options that say where to read and write, how to run, or what else to make of the result.
_NOT_RECORDED = {
    *("images", "output", "format", "given", "recursive", "max_pixels", "ignore_corrections"),
    *("root", "skip_existing", "jobs", "scheduler", "quiet", "json"),
    *(*CUTOUT_FLAGS, "cutout_format", "contact_sheet", "simplify"),
    *("model", "checkpoint", "earlier_model", "lacks_weights"),
}


def image_digest(image: object) -> str | None:
    """Hash an image's file. An array or the standard input has no hash."""
    if isinstance(image, str | os.PathLike) and not is_standard_stream(image):
        return digest_of(Path(image))
    return None


def pixel_digest(source: Path | bytes) -> str | None:
    """Hash the pixels of a mask or a label image. A table or an annotation file has no hash."""
    from .._io.decoded import Decoded, ReadRequest  # These are slow to import.
    from .._io.inputs import decode

    if isinstance(source, Path) and is_zarr(source):
        files = (one for one in sorted(source.rglob("*")) if one.is_file())
        chunks = (one for one in files if one.name != "zarr.json" and one.name[0] != ".")
        return digest([(one.relative_to(source).as_posix(), digest_of(one)) for one in chunks])
    with suppress(*BAD_INPUT), collect_warnings():
        if isinstance(decoded := decode(source, ReadRequest(sys.maxsize)), Decoded):
            return digest(decoded.labels.tobytes(), decoded.labels.shape)
    return None


def record_of(path: Path) -> Note:
    """Read the note of a mask or of labels. It is empty if another program has changed them."""
    note = note_of(path)
    return note if note.get("pixels") is None or note["pixels"] == pixel_digest(path) else {}


def other_image(note: Note, folder: Path, image: Path) -> Path | None:
    """Return the image that a note describes, if it has another path and other content."""
    if "image" not in note or "made_from" not in note:
        return None
    other = Path(os.path.normpath(folder / note["image"]))
    if identity(other) == identity(image) or note["made_from"]["image"] == image_digest(image):
        return None
    return other


def with_moved_model(recipe: Note, folder: Path) -> Note:
    """Prefer the model's file that has been moved or copied together with the outputs."""
    path = os.path.abspath(folder / recipe.get(NEARBY_MODEL, ""))
    return recipe | {"model": path} if os.path.isfile(path) else recipe


def image_in_note(image: object, folder: Path) -> Note:
    """Record where an image's file is, as seen from the folder of its outputs."""
    if isinstance(image, str | os.PathLike) and not is_standard_stream(image):
        with suppress(ValueError):  # On another drive.
            return {"image": Path(os.path.relpath(image, folder)).as_posix()}
    return {}


def sources_of_run(image: str | None, options: Mapping[str, Any]) -> Note:
    """Describe a run of a job on the image of this hash. `options` has no flag of an output."""
    # An option that is off is left out, so that a new option does not outdate every output.
    used = {k: v for k, v in options.items() if k not in _NOT_RECORDED and v is not None}
    # "dark" is off at None. False means that the objects are bright.
    sources = {"image": image} | {k: v for k, v in used.items() if v is not False or k == "dark"}
    if sources.get("device") == "cpu":
        del sources["device"]
    if "model" in options and options["model"] != AUTO:
        sources["model"] = identity_of(options["model"], options["checkpoint"])
    plain: Note = json.loads(json.dumps(sources, default=_content_of))
    return plain


def sources_of_finished(image: str | None, seeds: bytes | None, mask: bytes | None) -> Note:
    """Describe outputs that were made from a person's work, and not from a model."""
    given = {"correction": seeds, "mask": mask}
    return {"image": image} | {name: digest(one) for name, one in given.items() if one is not None}


def note_for(kind: str, sources: Note, cutout: Mapping[str, Any], simplify: float = 0) -> Note:
    """Return the keys of an output's note that decide whether it is up to date."""
    if simplify:
        sources = sources | {"simplify": simplify}
    return {"made_from": sources} | (
        {"cutout": pictures.recorded(cutout)} if kind == "cutout" else {}
    )


def _content_of(value: object) -> str:
    if isinstance(value, Path):
        return digest_of(value)
    if isinstance(value, bytes):
        return digest(value)
    if isinstance(value, BoxFile):
        # The place of a row in its file changes when the rows of another image do.
        rows = [row._replace(place="") for row in value.rows]
        return digest(json.dumps(vars(value) | {"rows": rows}, default=_listed))
    raise TypeError(f"cannot record {value!r}")


def _listed(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else repr(value)
