"""One mask that is being edited, and what each tool does to it. No method runs a model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.arrays import IN, Shape
from ..._core.sparse_prompt import SparsePrompt
from ..._io.annotations.box_rows import Row, without
from ..editing.prompts import with_wider_box
from .runs import Runs, union

Box = tuple[int, ...]


class Stroke(NamedTuple):
    # IN or OUT.
    label: int
    pixels: Runs
    # An exact stroke changes only its own pixels. Any other goes to the model.
    is_exact: bool = False
    # Whether it corrects a mask. The first strokes select the object instead.
    is_correction: bool = True


@dataclass(frozen=True, eq=False)
class Query:
    """What the model is asked for: a new mask, or a correction of the mask `start`."""

    box: Box | None = None
    strokes: tuple[Stroke, ...] = ()
    start: Runs | None = None

    def takes(self, stroke: Stroke) -> bool:
        """Say whether the stroke can join this prompt, or must correct the mask instead."""
        if self.box is None:
            # Unless the prompt names its object, a far stroke would select another.
            return self.start is None and bool(self.strokes)
        # A box that is widened to a click outside would cut through what was clicked.
        origin, mask = stroke.pixels.patch
        return bool((origin < self.box[2:]).all() and (origin + mask.shape > self.box[:2]).all())


@dataclass(frozen=True, eq=False)
class Annotation:
    label: int
    mask: Runs
    # Its class, and whatever else its annotation file had.
    tags: Row = field(default_factory=dict)
    # The certificate, the confidence and the model. It is empty unless they are for this very mask.
    figures: Mapping[str, Any] = field(default_factory=dict)
    box: Box | None = None
    strokes: tuple[Stroke, ...] = ()
    # The query that the model has yet to answer, and the one whose answer the mask is.
    pending: Query | None = None
    answered: Query | None = None
    # What it would be without the pending query.
    fallback: "Annotation | None" = None

    def asking(self, query: Query, **changes: Any) -> "Annotation":
        return replace(self, pending=query, fallback=self.fallback or self, **changes)

    def selected(self, box: Box | None = None, *strokes: Stroke) -> "Annotation":
        """Start again with the object in a box or under a stroke, or with the main object."""
        strokes = tuple(one._replace(is_correction=False) for one in strokes)
        return self.asking(Query(box, strokes), box=box, strokes=strokes)

    def stroked(self, stroke: Stroke) -> "Annotation":
        if stroke.is_exact:
            fallback = self.fallback and self.fallback.stroked(stroke)
            painted = replace(self, strokes=_with_stroke(self.strokes, stroke), fallback=fallback)
            return painted.with_mask(_painted(self.mask, [stroke]))
        if not (self.mask or self.pending):
            if stroke.label != IN:
                raise ValueError("There is nothing to remove yet. Mark the object first.")
            return self.selected(None, stroke)
        query = self.pending
        if query is None:
            # The model does best if it sees the whole prompt.
            whole = self.answered
            query = whole if whole and whole.takes(stroke) else Query(start=self.mask)
        # A stroke that crosses one of the other label overrules all of it. Otherwise the model
        # could not trim a polygon.
        kept = [
            one
            for one in self.strokes
            if one.label == stroke.label
            or not (one.is_exact or query.start)
            or not one.pixels & stroke.pixels
        ]
        query = replace(query, strokes=_with_stroke(query.strokes, stroke))
        return self.asking(query, strokes=_with_stroke(kept, stroke))

    def with_mask(self, mask: Runs) -> "Annotation":
        """Change the mask by hand. What was said of the old pixels no longer holds."""
        if mask.equals(self.mask):
            return self
        fields = without(self.tags.get("fields") or {}, "segmentation", "area", "bbox", "score")
        tags = without(self.tags, "shapes") | {"fields": without(fields, "shape_type")}
        return replace(self, mask=mask, tags=tags, figures={}, answered=None)

    def with_answer(self, mask: Runs, figures: Mapping[str, Any]) -> "Annotation":
        """Take the model's mask. Exact strokes may have been painted while the model ran."""
        cut = replace(self.with_mask(mask), pending=None, fallback=None)
        cut = replace(cut, figures=figures, answered=self.pending)
        return cut.with_mask(self.with_exact_strokes(mask))

    def without_query(self) -> "Annotation":
        """Take back a prompt that the model could not answer."""
        before = self.fallback or self
        return before if before.tags is self.tags else replace(before, tags=self.tags)

    def with_exact_strokes(self, mask: Runs) -> Runs:
        return _painted(mask, [one for one in self.strokes if one.is_exact])

    def marked(self) -> Runs:
        return union((one.pixels for one in self.strokes), self.mask.shape)

    def pieces(self, line: Runs) -> list[Runs]:
        """Divide the mask along a line, with the largest piece first. No pixel is lost."""
        if not self.mask:
            return []
        origin, mask = self.mask.patch
        uncut = mask & ~(line & self.mask).dense()[self.mask.patch.window]
        pieces, count = ndimage.label(uncut, np.ones((3, 3)))
        before, earlier_count = ndimage.label(mask, np.ones((3, 3)))
        if line and count > earlier_count:
            # Parts that the line has not divided go with the nearest piece.
            crossed = np.isin(before, before[mask & ~uncut])
            pieces = ndimage.label(uncut & crossed, np.ones((3, 3)))[0]
        elif line or count < 2:
            return [self.mask]
        nearest = ndimage.distance_transform_edt(pieces == 0, None, False, True)
        pieces = pieces[tuple(nearest)] * mask
        found = (
            Runs.of(pieces[box] == n, self.mask.shape, origin + [side.start for side in box])
            for n, box in enumerate(ndimage.find_objects(pieces), start=1)
        )
        return sorted(found, key=lambda piece: -piece.area)


def as_prompt(shape: Shape, box: Box | None, strokes: Sequence[Stroke]) -> SparsePrompt:
    """Number the corrections in their order. The strokes must not overlap."""
    runs, order = [np.zeros((4, 0), int)], 0
    for label, pixels, _, is_correction in strokes:
        order += is_correction
        starts, ends = pixels.edges.reshape(-1, 2).T
        runs.append(
            np.array(np.broadcast_arrays(starts, ends - starts, label, order * is_correction))
        )
    every = np.hstack(runs)
    return with_wider_box(SparsePrompt.from_runs(shape, box, every[:, np.argsort(every[0])]))


def exact_turns(strokes: Sequence[Stroke]) -> list[int]:
    """List the numbers that `as_prompt` gives to the exact strokes."""
    corrections = (one for one in strokes if one.is_correction)
    return [order for order, one in enumerate(corrections, start=1) if one.is_exact]


def strokes_in(prompt: SparsePrompt, exact: Collection[int]) -> Iterator[Stroke]:
    """Undo `as_prompt` and `exact_turns`."""
    if prompt.lengths is None or prompt.turns is None:
        return
    starts = np.ravel_multi_index(tuple(prompt.clicks.T), prompt.shape)
    edges = np.column_stack([starts, starts + prompt.lengths])
    for order, label in sorted({*zip(prompt.turns.tolist(), prompt.states.tolist(), strict=True)}):
        own = edges[(prompt.turns == order) & (prompt.states == label)]
        yield Stroke(label, Runs.checked(own.ravel(), prompt.shape), order in exact, order > 0)


def _with_stroke(strokes: Sequence[Stroke], new: Stroke) -> tuple[Stroke, ...]:
    # A stroke that is not crossed is shared with the earlier states of the history.
    rest = (
        one._replace(pixels=one.pixels - new.pixels) if one.pixels & new.pixels else one
        for one in strokes
    )
    return *(one for one in rest if one.pixels), new


def _painted(mask: Runs, strokes: Sequence[Stroke]) -> Runs:
    for one in strokes:
        mask = mask | one.pixels if one.label == IN else mask - one.pixels
    return mask
