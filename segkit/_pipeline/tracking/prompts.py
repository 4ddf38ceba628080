"""What the user has said of each frame: all of its labels, or a mask or a prompt for one object."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._core import arrays
from ..._core.arrays import IN, Ints, Mask, whole_number
from ..._core.image import ImageData
from ..._core.sparse_prompt import SparsePrompt
from ..._io.formats import format_of
from ..._io.inputs import ReadOptions, Source
from ..._io.prompts.load import load_labels, open_prompt
from ..._io.prompts.training_labels import without_soft_edge
from ..._io.video.timelapse import stack_in

# A mask, or the keywords of a prompt, or a list of those.
Correction: TypeAlias = Source | Mapping[str, Any] | Sequence[Mapping[str, Any]]
PROMPTS = "box", "points", "background_points", "seeds"
_KEYWORDS = {*PROMPTS, "box_format", "mask", "label"}
# The most that a PNG holds.
_LAST_LABEL = 65535
_WHITE = 255


class FramePrompt(NamedTuple):
    """Labels of the whole frame, a mask of one object, or else a prompt, which may be empty."""

    label: int | None
    labels: Ints | None = None
    mask: Mask | None = None
    # As it was given, and as it was checked.
    keywords: Mapping[str, Any] = {}
    prompt: SparsePrompt | None = None

    @property
    def only_removes(self) -> bool:
        prompt = self.prompt
        return prompt is not None and prompt.box is None and not np.any(prompt.marks() == IN)

    def digest(self) -> str:
        parts: list[Any] = [self.label, self.labels, self.mask]
        if (prompt := self.prompt) is not None:
            parts += [prompt.corners, prompt.marks(), prompt.clicks, prompt.turns]
        each = (part.tobytes() if hasattr(part, "shape") else repr(part).encode() for part in parts)
        return hashlib.sha256(b"|".join(each)).hexdigest()


class ClipPrompts(NamedTuple):
    """The marks of each frame that has any, the one to start from, and every label from 0."""

    by_frame: dict[int, list[FramePrompt]]
    start: int
    numbers: Ints


def as_clip_prompts(
    first: dict[str, Any],
    frame: int | None,
    corrections: Mapping[int, Correction] | None,
    image: ImageData,
    reading: ReadOptions,
) -> ClipPrompts:
    """Read and check all of them, before any frame is cut."""
    if corrections is not None and not isinstance(corrections, Mapping):
        raise TypeError("corrections must be a dict from a frame's number, as in {12: mask}")
    given: dict[int, list[Mapping[str, Any]]] = defaultdict(list)
    for kind in ("mask", "seeds"):
        stack = stack_in(first.get(kind), image.shape)
        if tuple(getattr(stack, "shape", ())[1:]) == image.shape:
            first = first | {kind: None}
            for number in range(len(stack)):
                if (plane := np.asarray(stack[number])).any():
                    given[number].append({kind: plane})
            if not given:
                raise ValueError(f"{kind} is empty on every frame; mark the object on one")
    for number, correction in (corrections or {}).items():
        given[whole_number(number, "a correction's frame", 0)] += _listed(correction)
    is_prompted = any(first.get(kind) is not None for kind in ("mask", *PROMPTS))
    is_stack = len(given) > len(corrections or {})
    start = min(given) if is_stack and not is_prompted else 0
    start = start if frame is None else whole_number(frame, "frame", 0)
    if is_prompted or start not in given:
        given[start].insert(0, first)

    by_frame = {n: [_mark(one, n, image, reading) for one in each] for n, each in given.items()}
    every = [mark for marks in by_frame.values() for mark in marks]
    named = {mark.label for mark in every if mark.label}
    drawn = {int(n) for one in every if one.labels is not None for n in np.unique(one.labels)} - {0}
    # The first prompt is object 1, unless white is one number among several.
    usual: int | None = _WHITE if _WHITE in drawn else 1
    if any(mark.label is None and mark.labels is None for mark in by_frame[start][:1]):
        by_frame[start][0] = by_frame[start][0]._replace(label=usual)
        drawn.add(usual or 0)
    if _WHITE not in drawn and drawn:
        usual = max(drawn) if len(drawn) == 1 else None
    for number, marks in by_frame.items():
        for index, mark in enumerate(marks):
            if mark.label is None and mark.labels is None:
                marks[index] = _labelled(mark, usual, number)
                named.add(marks[index].label or 0)
    return ClipPrompts(by_frame, start, np.array(sorted({0, *named, *drawn})))


def _listed(correction: Any) -> list[Mapping[str, Any]]:
    if isinstance(correction, Mapping):
        return [correction]
    is_list = isinstance(correction, list | tuple) and bool(correction)
    are_prompts = is_list and all(isinstance(one, Mapping) for one in correction)
    return list(correction) if are_prompts else [{"mask": correction}]


def _mark(
    given: Mapping[str, Any], frame: int, image: ImageData, reading: ReadOptions
) -> FramePrompt:
    for name in given.keys() - _KEYWORDS:
        raise TypeError(f"a correction takes {', '.join(sorted(_KEYWORDS))}, but not {name!r}")
    label = None if given.get("label") is None else whole_number(given["label"], "label")
    if (label or 0) > _LAST_LABEL:
        raise ValueError(f"label is {label}; keep to {_LAST_LABEL:,} or less")
    if given.get("mask") is None:
        prompting: Any = {name: given[name] for name in (*PROMPTS, "box_format") if name in given}
        return FramePrompt(label, keywords=prompting, prompt=open_prompt(image, prompting, reading))
    name = f"the mask of frame {frame}"
    if others := [kind for kind in PROMPTS if given.get(kind) is not None]:
        raise ValueError(f"{name} says all there is to say; leave out {' and '.join(others)}")
    values = arrays.numeric(load_labels(image, given["mask"], reading, False), name)
    if isinstance(path := given["mask"], str | os.PathLike) and format_of(Path(path)) == "JPEG":
        values = values > values.max() / 2  # It keeps no number exactly.
    labels = arrays.whole_labels(without_soft_edge(values), image.shape, name, "a frame")
    if labels.min() < 0 or labels.max() > _LAST_LABEL:
        raise ValueError(f"{name} has labels beyond 0 to {_LAST_LABEL:,}; number them again")
    is_binary = values.dtype == bool or np.isin(labels, (0, _WHITE)).all()
    if label is not None or (is_binary and labels.any()):
        return FramePrompt(label, mask=labels > 0)
    return FramePrompt(None, labels.astype(np.uint16))


def _labelled(mark: FramePrompt, usual: int | None, frame: int) -> FramePrompt:
    if usual is None:
        raise ValueError(
            f"there are several objects, so say which is meant on frame {frame}, as in "
            f"corrections={{{frame}: {{'points': [(40, 60)], 'label': 2}}}}, or give a label image"
        )
    return mark._replace(label=usual)
