"""The editor's commands that write files. Each tells the user how it went through `report`."""

from collections.abc import Callable
from pathlib import Path

from ..._core.arrays import Ints
from ..._core.errors import explain
from ..._core.label_colours import colours_of
from ..._io.provenance import Note, write_with_note
from ..._io.write import encode_labels, write
from ..output_folder import new_objects
from ..records import image_in_note
from .image_list import ImageList, OpenImage
from .requests import EncodeRequest, SolveRequest
from .session import Session
from .solver import Reply

Report = Callable[[str], None]


def save(session: Session, opened: OpenImage, with_cutout: bool, report: Report) -> bool:
    """Write the seeds now, and the other files when they are ready. Return False on failure."""

    def write_all(encoded: tuple[dict[Path, tuple[bytes, Note]], bytes]) -> None:
        files, seeds_with_mask = encoded
        try:
            for path, (content, note) in files.items():
                write_with_note(path, content, note)
            drawing.replace_saved(prompt, seeds_with_mask)
        except OSError as error:
            return report(f"could not save {explain(error)}")
        left = "".join(f"; run the batch again to renew {path.name}" for path in stale)
        report("saved " + ", ".join(path.name for path in (seeds, *files)) + left)

    def fail(message: str) -> None:
        report(f"saved {seeds.name}, but no mask: {message}")

    drawing, prompt, saved = opened.drawing, opened.drawing.prompt, opened.source.saved
    try:
        seeds: Path = drawing.save(keeps_mask=saved is not None and saved[0] == prompt)
    except OSError as error:
        report(f"could not save {explain(error)}")
        return False
    kinds, stale = drawing.files.to_update(with_cutout)
    note = {"recipe": drawing.recipe} | image_in_note(opened.path, seeds.parent)
    given = drawing.encoded(), note, opened.digest, kinds, drawing.files.usable_cutout_options
    session.send(EncodeRequest(prompt, *given), opened.source, write_all, fail)
    report("saving...")
    return True


def keep(
    session: Session, opened: OpenImage, on_kept: Callable[[Ints], None], report: Report
) -> None:
    """Add the current mask to the label image of kept objects. Pass on the new object alone."""
    files = opened.drawing.files

    def add(reply: Reply) -> None:
        try:
            kept = files.kept_objects(opened.image.shape)
            if not (added := new_objects(kept, reply.labels)).any():
                raise ValueError("there is no new object to keep")
            colours = colours_of(range(1, added.max() + 1))
            content = encode_labels(kept + added, ".png", opened.image.metadata, colours)
            write(files.path("kept"), content)
        except (OSError, ValueError) as error:
            return report(f"could not keep it: {explain(error)}")
        on_kept(added)
        report(f"kept object {added.max()} in {files.path('kept').name}")

    session.send(SolveRequest(opened.drawing.prompt), opened.source, add, report)


def learn(session: Session, images: ImageList, report: Report) -> None:
    """Fit a model to all the corrected masks, and use it for the images that have none."""

    def use(outcome: tuple[object, str]) -> None:
        images.learned_model = request.save_to
        report(f"wrote {request.save_to}, for the next images: {outcome[1]}")

    request = images.fit_request()
    session.send(request, None, use)
    report("learning...")
