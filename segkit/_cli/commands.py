"""Run each subcommand and report on it. Each function returns an exit code."""

import json
import math
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._app.batch.cutouts import typed_style
from .._app.batch.plan import find_images
from .._app.batch.run import Batch
from .._app.batch.task import ImageTask, Outcome
from .._app.jobs import JOBS
from .._app.limits import Limits, default_workers
from .._app.output_folder import training_pairs
from .._app.track_outputs import track_outputs
from .._core.errors import requires_extra
from .._core.kwargs import pick_options
from .._core.warn import collect_warnings
from .._io.claims import check_writable
from .._io.filenames import is_standard_stream
from .._models.registry import as_model, is_file
from .parser import parse

# How many of its least confident images a batch lists, and how many of its empty ones.
_LISTED = 5


def run_job(arguments: Namespace) -> int:
    """Run any row of the table of jobs."""
    with _printed_warnings():
        batch = Batch(JOBS[arguments.command], vars(arguments))
    for remark in [*batch.box_file.faults, *_remarks_on_plan(batch, arguments)]:
        print(f"segkit: {remark}", file=sys.stderr)
    is_single, progress = len(batch.tasks) == 1, sys.stderr.isatty() and not arguments.quiet
    is_piped = any(map(is_standard_stream, batch.tasks[0].outputs.values()))
    confidences, empty = [], []
    with (
        closing(batch.run(progress)) as finished,
        tqdm(total=len(batch.to_do), unit="image", disable=is_single or not progress) as bar,
    ):
        for task, outcome in finished:
            for remark in _remarks(task, outcome, arguments.quiet):
                name = "" if remark.startswith(str(task.image)) else f"{task.image}: "
                bar.write(f"segkit: {name}{remark}", sys.stderr)
            if arguments.json:
                bar.write(json.dumps(_json_record(task, outcome)), sys.stdout)
                sys.stdout.flush()
            elif is_single and not (outcome.error or arguments.quiet):
                print(_summary(task, outcome), file=sys.stderr if is_piped else sys.stdout)
            confidence = None if task.correction else outcome.figures.get("confidence")
            if task.job.prompts == "instances" and outcome.figures.get("objects") == 0:
                empty.append(str(task.image))
            elif confidence is not None:
                confidences.append((confidence, str(task.image)))
            bar.update()

    failed, tried = sorted(map(str, batch.failed)), len(batch.to_do)
    if not (is_single and tried) and (failed or not arguments.quiet):
        counts = f"{tried - len(failed)} done, {len(batch.tasks) - tried} skipped"
        print(f"{counts}, {len(failed)} failed", *failed, sep="\n  ", file=sys.stderr)
    if empty and not (is_single or arguments.quiet):
        # They are listed apart, so that the empty wells of a plate do not hide a doubtful count.
        more = [f"and {len(empty) - _LISTED} more"] * (len(empty) > _LISTED)
        print("no objects:", *sorted(empty)[:_LISTED], *more, sep="\n  ", file=sys.stderr)
    if confidences and not (is_single or arguments.quiet):
        _list_least_confident(sorted(confidences)[:_LISTED], arguments)
    with _printed_warnings():
        merged = [*batch.merge_annotations(), *batch.write_contact_sheet()]
    if merged and not (arguments.quiet or arguments.json):
        print("wrote", ", ".join(map(str, merged)))
    return 1 if failed else 0


@contextmanager
def _printed_warnings() -> Iterator[None]:
    with collect_warnings() as caught:
        try:
            yield
        finally:
            for warning in dict.fromkeys(caught):
                print(f"segkit: warning: {warning}", file=sys.stderr)


def _remarks_on_plan(batch: Batch, arguments: Namespace) -> Iterator[str]:
    if arguments.quiet:
        return
    models = {task.options.get("model") for task in batch.to_do if not task.finished}
    for model in sorted(map(str, models - {vars(arguments).get("model"), None})):
        yield f"using the model {model}, as the earlier run did; --model chooses another"
    if kept := [task for task in batch.tasks if task.is_unrecorded]:
        job, count = kept[0].job, f"{len(kept)} image{'s' * (len(kept) > 1)}"
        table = "; segkit from-labels measures changed labels" * job.merges_annotations
        yield (
            f"kept the {job.output} of {count}, such as {kept[0].outputs[job.output]}, which "
            f"another program or an earlier release wrote; remove one to have it made again{table}"
        )


def _remarks(task: ImageTask, outcome: Outcome, is_quiet: bool) -> list[str]:
    if outcome.error:
        return [outcome.error]
    remarks = [f"warning: {warning}" for warning in outcome.warnings]
    if (correction := _correction_of(task)) and not is_quiet:
        remarks.append(f"obeyed the correction in {correction}")
    return remarks


def _correction_of(task: ImageTask) -> Path | None:
    return task.correction.path if task.correction else task.corrected_objects


def _visible_outputs(task: ImageTask) -> dict[str, str]:
    return {kind: str(path) for kind, path in task.outputs.items() if kind != "part"}


def _json_record(task: ImageTask, outcome: Outcome) -> dict[str, object]:
    if outcome.error:
        return {"image": str(task.image), "error": outcome.error}
    correction = {"correction": str(path)} if (path := _correction_of(task)) else {}
    return {"image": str(task.image), **_visible_outputs(task), **correction, **outcome.figures}


def _summary(task: ImageTask, outcome: Outcome) -> str:
    from .._render.overlays import certificate

    paths = [path for kind, path in _visible_outputs(task).items() if kind in task.to_write]
    parts = ["wrote " + (", ".join(reversed(paths)) or "nothing new")]
    if task.finished is not None:
        parts.append("used the saved mask")
    elif task.is_auto:
        parts.append(f"model {outcome.figures['model']}")
    if (count := outcome.figures.get("objects")) is not None:
        parts.append(f"{count} object{'s' * (count != 1)}")
    if outcome.figures["ratio"] is not None:
        parts.append(certificate(outcome.figures["ratio"], outcome.figures["open_share"]))
    if (confidence := outcome.figures["confidence"]) is not None:
        parts.append(f"confidence {confidence:.2f}")
    return "; ".join(parts)


def _list_least_confident(confidences: list[tuple[float, str]], arguments: Namespace) -> None:
    lines = [f"{confidence:.2f} {image}" for confidence, image in confidences]
    if len(arguments.images) == 1 and JOBS[arguments.command].output == "mask":
        command = shlex.join(["segkit", "edit", str(arguments.images[0]), "-o", arguments.output])
        recursive = " --recursive" if arguments.recursive else ""
        lines.append(f"to look at these first, run: {command} --least-confident{recursive}")
    print("least confident:", *lines, sep="\n  ", file=sys.stderr)


def fit(arguments: Namespace) -> int:
    from .._io.inputs import ReadOptions
    from .._jobs.fit import expected_score, fit

    if not is_file(arguments.output, ".npz"):
        raise ValueError(f"cannot write {arguments.output}; end a model's name in .npz")
    kind, folder = ("masks", arguments.masks) if arguments.masks else ("seeds", arguments.seeds)
    check_writable(arguments.output)
    with _printed_warnings():
        images = find_images(vars(arguments), folder)
        pairs = training_pairs(images, folder, kind, arguments.recursive)
        given: Any = {kind: [*pairs.values()], **pick_options(ReadOptions, vars(arguments))}
        given |= {"instances": arguments.instances, "features": arguments.features}
        model = fit([*pairs], progress=not arguments.quiet and sys.stderr.isatty(), **given)
    model.save(arguments.output)
    if not arguments.quiet:
        examples = f"{len(pairs)} example{'s' * (len(pairs) > 1)}"
        print(f"wrote {arguments.output} from {examples}; {expected_score(model)}")
    return 0


def track(arguments: Namespace) -> int:
    from .._jobs.track import track
    from .._pipeline.options import TrackOptions
    from .._render.overlays import certificate

    outputs, plot = track_outputs(vars(arguments))
    is_cut_out = outputs["cutout"] or outputs["matte"]
    given: Any = pick_options(TrackOptions, vars(arguments)) | outputs
    given |= typed_style(vars(arguments) | {"cutout": is_cut_out})
    given |= {"corrections": dict(arguments.correct or ()) or None, "progress": not arguments.quiet}
    if "model" not in arguments.given:
        del given["model"]  # Given labels take none, not even that of SEGKIT_MODEL.
    with _printed_warnings():
        result = track(arguments.clip, arguments.mask, **given)
    if plot:
        _save_lineage(result, plot)
    if arguments.json:
        for index in range(len(result)):
            print(json.dumps(_frame_record(result, index)))
    elif not arguments.quiet:
        paths = filter(None, [*outputs["out"], outputs["cutout"], outputs["matte"], plot])
        parts = [f"wrote {', '.join(map(str, paths))}", f"{len(result)} frames"]
        if not math.isnan(ratio := result.ratio.max()):
            parts[-1] += f", each with its {certificate(ratio, 1)}"
        if arguments.objects:
            counts = {"track": len(result.colours), "division": len({*result.parents.values()})}
            parts.append(", ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items()))
        worst, lowest = result.first_frame + result.confidence.argmin(), result.confidence.min()
        print("; ".join(parts))
        print(f"least confident: frame {worst}, at {lowest:.2f}")
    return 1 if result.stopped else 0


def _save_lineage(result: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    from .._io.write import replacing
    from ..plot import lineage

    figure = Figure(figsize=(10, 7), dpi=150, layout="constrained")
    lineage(result, ax=figure.subplots())
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())


def _frame_record(result: Any, index: int) -> dict[str, object]:
    def number(name: str) -> float | None:
        return None if math.isnan(value := float(getattr(result, name)[index])) else value

    record = {
        "frame": result.first_frame + index,
        "time": number("timestamps"),
        "model": result.model,
    }
    return record | {
        name: number(name) for name in ("ratio", "energy", "lower_bound", "confidence")
    }


def edit(arguments: Namespace) -> int:
    from .._gui.editor.launch import edit

    given = _typed_options(arguments)
    given |= {name: getattr(arguments, name) for name in ("output", "least_confident", "recursive")}
    edit(arguments.image, **given)
    return 0


def serve(arguments: Namespace) -> int:
    with requires_extra("web"):
        import python_multipart  # noqa: F401  FastAPI would ask for it in other words.

        from .._web.launch import serve
        from .._web.settings import Settings, token_from_environment

    settings = Settings(
        token=token_from_environment(),
        host=arguments.host,
        limits=Limits(arguments.max_upload_mb, arguments.max_upload_pixels, arguments.queue),
        workers=arguments.jobs or default_workers(arguments.model),
        options=_typed_options(arguments),
        **{name: getattr(arguments, name) for name in ("folder", "output", "recursive", "labels")},
    )
    # The pages run the same batches as these commands.
    defaults = {job: vars(parse([job, "."])) for job in ("segment", "objects")}
    serve(settings, defaults, arguments.port, opens_browser=not arguments.no_browser)
    return 0


def _typed_options(arguments: Namespace) -> dict[str, Any]:
    """Return the options of the mask that were typed. Defaults must not override saved ones."""
    from .._pipeline.options import MaskOptions

    typed = pick_options(MaskOptions, vars(arguments))
    return {name: value for name, value in typed.items() if name in arguments.given}


def download(arguments: Namespace) -> int:
    for name in arguments.models or ["dino"]:
        with _printed_warnings():
            as_model(name)._load_all()
        print(f"the {name} model is ready, and now needs no connection")
    return 0


def demo(arguments: Namespace) -> int:
    from skimage import data

    from .._io.write import encode_view, write
    from .._jobs.segment import segment
    from .._results.base import overlay_of

    with _printed_warnings():
        result = segment(data.coffee())
    path = Path("segkit-demo.png")
    write(path, encode_view(overlay_of(result), path.suffix))
    seconds = sum(result.times.values())
    print(f"The {result.model} model cut the cup out of scikit-image's coffee in {seconds:.2f} s.")
    print(f"Its energy is {result.energy:.1f}, and no mask has less than {result.lower_bound:.1f}.")
    print("That proves how well the energy was minimised. To judge the mask, look at it.")
    print(f"wrote {path}")
    return 0
