"""The table of jobs that run on one image at a time.

To add a job, write a function ``job(image, **options) -> Result`` and add a row to `JOBS`. The row
gives it a subcommand with batches, workers and output files. Rows name their function as text, so
that ``segkit --help`` can read this module without importing NumPy.
"""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from .._core.sparse_prompt import SparsePrompt


class Option(NamedTuple):
    """An option of one job. It has the type of its default, and a number may not be negative."""

    name: str
    default: bool | int | float
    help: str


class Job(NamedTuple):
    # As "module:name".
    function: str
    summary: str
    # A "mask" can be corrected in the editor, and later runs use those corrections.
    output: Literal["mask", "labels"] = "labels"
    # Whether its prompts mark one object, several labels or many objects, or are finished labels,
    # which need no model. None is no prompts.
    prompts: Literal["object", "labels", "instances", "finished"] | None = None
    options: tuple[Option, ...] = ()
    # The help of each further kind of file that `_results.outputs` can make of its result.
    extra_outputs: Mapping[str, str] = {"overlay": "the labels tinted and outlined on the image"}
    # Whether a folder also gets one COCO file and one table for all its images.
    merges_annotations: bool = False

    def run(self, image: object, options: Mapping[str, Any]) -> Any:
        """Call the function with those options that it names. Save the result to any `out`."""
        from inspect import signature

        function = resolve_name(self.function)
        names = signature(function).parameters
        result = function(image, **{name: options[name] for name in names if name in options})
        if options["out"] is not None and "out" not in names:
            result.save(options["out"])
        return result


_SIMPLIFY = Option("simplify", 0.0, "simplify the outlines, with a tolerance of X pixels")
_OUTLINES = {
    "overlay": "the objects numbered on the image",
    "geojson": "their outlines, for QuPath or a map",
    "yolo": "their outlines as YOLO polygons, with data.yaml",
    "roi": "their outlines as an ImageJ ROI set",
}
JOBS = {
    "segment": Job(
        "segkit:segment",
        "write the mask of each image",
        output="mask",
        prompts="object",
        options=(
            Option("keep_largest", False, "keep only the largest connected component"),
            Option("fill_holes", False, "fill every hole in the mask"),
        ),
        extra_outputs={
            "overlay": "the object outlined on the image",
            "cutout": "the object on a transparent background; repeat it for several files",
            "soft_mask": "the model's probability for each pixel, before any smoothing",
        },
    ),
    "partition": Job(
        "segkit:partition", "divide each image among several labels", prompts="labels"
    ),
    "objects": Job(
        "segkit:objects",
        "find, measure and outline many objects in each image",
        prompts="instances",
        options=(
            Option("min_size", 1, "drop objects with fewer than N pixels"),
            Option("clear_border", False, "drop objects that touch the image's border"),
            _SIMPLIFY,
        ),
        extra_outputs=_OUTLINES,
        merges_annotations=True,
    ),
    "from-labels": Job(
        "segkit:from_labels",
        "measure, export or cut out finished masks, exactly as they are",
        prompts="finished",
        options=(_SIMPLIFY,),
        extra_outputs=_OUTLINES | {"cutout": "the objects on a transparent background"},
        merges_annotations=True,
    ),
}


def choose_job(prompt: "SparsePrompt", model: object, has_class_maps: bool) -> str:
    """Name the job that a prompt asks for, where the user has not named one."""
    if prompt.object_boxes or prompt.object_points:
        return "objects"
    known_labels = getattr(model, "known_labels", ())  # A name or a path has none.
    if prompt.states.max(initial=0) <= 2 and len(known_labels) <= 2 and not has_class_maps:
        return "segment"
    if prompt.box is not None:
        raise ValueError("a box is for one object; remove it, or use only the labels 1 and 2")
    return "partition"
