"""What each output was made from. An output is up to date if a new run would record the same.

Files are recorded by a hash of their content, so a folder can be copied or moved.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._io.annotations.box_rows import BoxFile
from .._io.digests import digest, digest_of
from .._io.filenames import is_standard_stream
from .._io.provenance import Note
from .._models.identity import identity_of

# The options that say where to read and write, how to run, or what else to make of the result.
_NOT_RECORDED = {
    *("images", "output", "format", "given", "recursive", "max_pixels", "ignore_corrections"),
    *("skip_existing", "jobs", "scheduler", "quiet", "json"),
    *("hard_edge", "soft_edge", "crop", "background", "cutout_format", "simplify"),
    *("model", "checkpoint"),
}


def image_digest(image: object) -> str | None:
    """Hash an image's file. An array or the standard input has no hash."""
    if isinstance(image, str | os.PathLike) and not is_standard_stream(image):
        return digest_of(Path(image))
    return None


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
    sources = {"image": image} | {k: v for k, v in used.items() if v is not False}
    if "model" in options:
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
    return {"made_from": sources} | ({"cutout": dict(cutout)} if kind == "cutout" else {})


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
