"""Fit a model to the masks that the user has checked. This runs in the solver's process."""

from pathlib import Path
from typing import Any, NamedTuple

from ..._core.warn import collect_warnings
from ..._io import filenames
from ..._io.inputs import ReadOptions, Source
from ..._jobs.fit import fit
from ..._models.protocol import Model


class Lesson(NamedTuple):
    """Each image with the base of its files' names, and where the model goes."""

    pages: list[tuple[Source, Path]]
    reading: ReadOptions
    path: Path

    def learn(self) -> str:
        """Learn from every image that the editor has saved, and say how it went."""
        saved = [
            (image, masks[0])
            for image, base in self.pages
            if filenames.saved(base, "seeds") and (masks := filenames.saved(base, "mask"))
        ]
        with collect_warnings() as caught:
            model = fit([image for image, _ in saved], [mask for _, mask in saved], **self.reading)
        model.save(self.path)
        return f"wrote {self.path}, for the next images: {_report(len(saved), model, caught)}"


def learn_from(images: list[Any], labels: list[Any]) -> tuple[Model, str]:
    with collect_warnings() as caught:
        model = fit(images, labels)
    return model, _report(len(images), model, caught)


def _report(count: int, model: Any, warnings: list[str]) -> str:
    examples = f"{count} example{'s' * (count > 1)}"
    return "; ".join([f"learned from {examples}, expected IoU {model.expected_iou:.2f}", *warnings])
