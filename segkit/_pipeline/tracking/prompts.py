"""Read the user's prompts for each frame: a label image, or a mask or a prompt for one object."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import IN, Ints, Mask, whole_number
from ..._core.image import ImageData
from ..._core.kwargs import pick_options
from ..._core.sparse_prompt import SparsePrompt
from ..._io.inputs import ReadOptions, Source
from ..._io.prompts.load import open_prompt
from ..._io.prompts.masks import WHITE, LabelImage, read_labels
from ..._io.video.timelapse import stack_in
from ..options import TrackOptions

_PROMPTS = "box", "points", "background_points", "seeds"
_KEYWORDS = {*_PROMPTS, "box_format", "mask", "label"}
# The largest value that a PNG can hold.
_LAST_LABEL = 65535
# The label of each colour.
_Numbers = dict[tuple[int, int, int], int]


class FramePrompt(NamedTuple):
    """A label image of the whole frame, a mask of one object, or a prompt, which may be empty."""

    label: int | None
    labels: Ints | None = None
    mask: Mask | None = None
    # The prompt as it was given, to be read again on its own frame, and as it was checked.
    keywords: Mapping[str, Any] = {}
    checked: SparsePrompt | None = None

    @property
    def only_removes(self) -> bool:
        prompt = self.checked
        return prompt is not None and prompt.box is None and not np.any(prompt.marks() == IN)

    def digest(self) -> str:
        parts: list[Any] = [self.label, self.labels, self.mask]
        if (prompt := self.checked) is not None:
            parts += [prompt.corners, prompt.marks(), prompt.clicks, prompt.turns]
        each = (part.tobytes() if hasattr(part, "shape") else repr(part).encode() for part in parts)
        return hashlib.sha256(b"|".join(each)).hexdigest()


class ClipPrompts(NamedTuple):
    """The prompts by frame number, the frame to start from, and all labels, from 0."""

    by_frame: dict[int, list[FramePrompt]]
    start: int
    numbers: Ints


def as_clip_prompts(
    mask: Source | None, options: TrackOptions, image: ImageData, begin: int
) -> ClipPrompts:
    """Read and check all prompts, before any frame is cut. The range starts at frame `begin`."""
    first: dict[str, Any] = {name: options.get(name) for name in _KEYWORDS} | {"mask": mask}
    frame, corrections = options["frame"], options["corrections"]
    if corrections is not None and not isinstance(corrections, Mapping):
        raise TypeError("corrections must be a dict from a frame's number, as in {12: mask}")
    given: dict[int, list[Mapping[str, Any]]] = defaultdict(list)
    for kind in ("mask", "seeds"):
        stack = stack_in(first.get(kind), image.shape)
        if tuple(getattr(stack, "shape", ())[1:]) == image.shape:
            first[kind] = None
            for number in range(begin, len(stack)):
                if (plane := np.asarray(stack[number])).any():
                    given[number].append({kind: plane})
            if not given:
                raise ValueError(f"{kind} is empty on every frame; mark the object on one")
    for number, correction in (corrections or {}).items():
        given[whole_number(number, "a correction's frame", 0)] += _listed(correction)
    is_prompted = any(first.get(kind) is not None for kind in ("mask", *_PROMPTS))
    is_stack = len(given) > len(corrections or {})
    start = min(given) if is_stack and not is_prompted else begin
    start = start if frame is None else whole_number(frame, "frame", 0)
    if is_prompted or start not in given:
        given[start].insert(0, first)
    if min(given) < begin:
        raise ValueError(
            f"frame {min(given)} is marked, but the range starts at frame {begin}; "
            "count frames from the start of the whole clip"
        )

    reading = pick_options(ReadOptions, options)
    known: _Numbers = {}
    # The first prompt is read first, so that a correction does not change its colours' numbers.
    by_frame = {
        n: [_frame_prompt(one, n, image, reading, known) for one in given[n]]
        for n in sorted(given, key=lambda n: (n != start, n))
    }
    every = [prompt for prompts in by_frame.values() for prompt in prompts]
    named = {prompt.label for prompt in every if prompt.label}
    drawn = {int(n) for one in every if one.labels is not None for n in np.unique(one.labels)} - {0}
    # The first prompt is for object 1, or for 255 if a label image uses that number.
    default: int | None = WHITE if WHITE in drawn else 1
    if any(prompt.label is None and prompt.labels is None for prompt in by_frame[start][:1]):
        by_frame[start][0] = by_frame[start][0]._replace(label=default)
        drawn.add(default or 0)
    if WHITE not in drawn and drawn:
        default = max(drawn) if len(drawn) == 1 else None
    for number, prompts in by_frame.items():
        for index, prompt in enumerate(prompts):
            if prompt.label is not None or prompt.labels is not None:
                continue
            if default is None:
                raise ValueError(
                    f"there are several objects, so say which is meant on frame {number}, as in "
                    f"corrections={{{number}: {{'points': [(40, 60)], 'label': 2}}}}, "
                    "or give a label image"
                )
            prompts[index] = prompt._replace(label=default)
            named.add(default)
    return ClipPrompts(by_frame, start, np.array(sorted({0, *named, *drawn})))


def _listed(correction: Any) -> list[Mapping[str, Any]]:
    """A correction is a mask, or the keywords of a prompt, or a list of such keywords."""
    if isinstance(correction, Mapping):
        return [correction]
    is_list = isinstance(correction, list | tuple) and bool(correction)
    are_prompts = is_list and all(isinstance(one, Mapping) for one in correction)
    return list(correction) if are_prompts else [{"mask": correction}]


def _frame_prompt(
    given: Mapping[str, Any], frame: int, image: ImageData, reading: ReadOptions, known: _Numbers
) -> FramePrompt:
    for name in given.keys() - _KEYWORDS:
        raise TypeError(f"a correction takes {', '.join(sorted(_KEYWORDS))}, but not {name!r}")
    label = None if given.get("label") is None else whole_number(given["label"], "label")
    if (label or 0) > _LAST_LABEL:
        raise ValueError(f"label is {label}; keep to {_LAST_LABEL:,} or less")
    if given.get("mask") is None:
        prompting: Any = {name: given[name] for name in (*_PROMPTS, "box_format") if name in given}
        checked = open_prompt(image, prompting, reading)
        return FramePrompt(label, keywords=prompting, checked=checked)
    name = f"the mask of frame {frame}"
    if others := [kind for kind in _PROMPTS if given.get(kind) is not None]:
        raise ValueError(f"{name} is a complete prompt; leave out {' and '.join(others)}")
    read = read_labels(image, given["mask"], reading, name)
    labels = _by_colour(read, known) if read.is_numbered_here else read.labels
    known |= {colour: n for n, colour in read.colours.items() if not read.is_numbered_here}
    if labels.min() < 0 or labels.max() > _LAST_LABEL:
        raise ValueError(f"{name} has labels beyond 0 to {_LAST_LABEL:,}; number them again")
    if label is not None or (read.is_mask and labels.any()):
        return FramePrompt(label, mask=labels > 0)
    return FramePrompt(None, labels.astype(np.uint16))


def _by_colour(read: LabelImage, known: _Numbers) -> Ints:
    """Give each colour the number that it has on the other frames, and add new ones to `known`."""
    numbers = np.zeros(max(read.colours) + 1, np.int32)
    for number, colour in read.colours.items():
        if number:
            numbers[number] = known.setdefault(colour, max(known.values(), default=0) + 1)
    return numbers[read.labels]
