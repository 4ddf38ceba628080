"""What each subcommand does. Each returns an exit code."""

import json
import shlex
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._app.batch.inks import Inks
from .._app.batch.plan import PROMPTS, images_of, plan
from .._app.batch.run import outcomes
from .._app.batch.task import Job, Outcome
from .._core.errors import explain
from .._models.registry import entry_of, is_file

_SUGGESTION = "for photographs, --model dino finds the object far better (one download of 84 MB)"
# How many of its least confident images a batch names.
_DOUBTS = 5


def partition(arguments: Namespace) -> int:
    if not (PROMPTS & arguments.given or is_file(arguments.model)):
        raise ValueError("partition needs --seeds or --probability, or --points")
    return segment(arguments)


def objects(arguments: Namespace) -> int:
    from .._app.batch.annotations import gather, with_boxes

    planned, boxes = with_boxes(plan(arguments), arguments)
    for fault in boxes.faults:
        print(f"segkit: {fault}", file=sys.stderr)
    failed = _run(planned, arguments)
    done = [job for job in planned if job.is_done and str(job.image) not in failed]
    written = gather(done, arguments, boxes)
    if written and not (arguments.quiet or arguments.json):
        print("wrote", ", ".join(map(str, written)))
    return 1 if failed else 0


def segment(arguments: Namespace) -> int:
    return 1 if _run(plan(arguments), arguments) else 0


def _run(planned: list[Job], arguments: Namespace) -> list[str]:
    """Do the jobs and report on them. Return the images that failed."""
    processes = arguments.jobs or (1 if entry_of(arguments.model).uses_every_core else None)
    jobs = [job for job in planned if not (arguments.skip_existing and job.is_done)]
    is_batch = len(planned) > 1
    progress = sys.stderr.isatty() and not arguments.quiet
    failed, doubts, has_photographs = [], [], False
    inks = Inks()
    with (
        closing(outcomes(jobs, processes, arguments.scheduler, progress)) as finished,
        tqdm(total=len(jobs), unit="image", disable=not (progress and is_batch)) as bar,
    ):
        for job, outcome in finished:
            if outcome.stops_batch:
                raise RuntimeError(outcome.error)
            error = outcome.error or _save(job, outcome)
            for remark in [error] if error else _remarks(job, outcome, inks, arguments.quiet):
                named = remark if remark.startswith(str(job.image)) else f"{job.image}: {remark}"
                bar.write(f"segkit: {named}", sys.stderr)
            if error:
                failed.append(str(job.image))
            elif (confidence := outcome.figures["confidence"]) is not None and not job.correction:
                doubts.append((confidence, str(job.image)))
            has_photographs |= outcome.is_photograph and not (error or job.correction)
            if arguments.json:
                bar.write(json.dumps(_record(job, outcome, error)), sys.stdout)
                sys.stdout.flush()
            elif not (error or is_batch or arguments.quiet):
                from .._render.overlays import certificate

                written = ", ".join(map(str, reversed(_shown(job).values())))
                proof = certificate(outcome.figures["ratio"], outcome.figures["open_share"])
                sure = "" if confidence is None else f"; confidence {confidence:.2f}"
                count = outcome.figures.get("objects")
                found = "" if count is None else f"{count} object{'s' * (count != 1)}; "
                print(f"wrote {written}; {found}{proof}{sure}")
            bar.update()

    if (
        has_photographs
        and arguments.command == "segment"
        and not {*PROMPTS, "model", "quiet"} & arguments.given
    ):
        print(f"segkit: {_SUGGESTION}", file=sys.stderr)
    if (is_batch or not jobs) and (failed or not arguments.quiet):
        summary = f"{len(jobs) - len(failed)} done, {len(planned) - len(jobs)} skipped"
        print(f"{summary}, {len(failed)} failed", *sorted(failed), sep="\n  ", file=sys.stderr)
    if is_batch and doubts and not arguments.quiet:
        _name_doubts(sorted(doubts)[:_DOUBTS], arguments)
    return failed


def _shown(job: Job) -> dict[str, Path]:
    return {kind: path for kind, path in job.outputs.items() if kind != "part"}


def _remarks(job: Job, outcome: Outcome, inks: Inks, is_quiet: bool) -> list[str]:
    warnings = list(outcome.warnings)
    if job.flags["command"] == "partition" and not job.flags["inks"]:
        warnings += inks.disagreements(job.image, outcome.figures["colours"])
    remarks = [f"warning: {warning}" for warning in warnings]
    if job.correction and not is_quiet:
        remarks.append(f"obeyed the correction in {job.correction.path}")
    return remarks


def _name_doubts(doubts: list[tuple[float, str]], arguments: Namespace) -> None:
    lines = [f"{confidence:.2f} {image}" for confidence, image in doubts]
    if len(arguments.images) == 1:
        command = shlex.join(["segkit", "edit", str(arguments.images[0]), "-o", arguments.output])
        lines.append(
            f"to look at these first, run: {command} --least-confident"
            + " --recursive" * arguments.recursive
        )
    print("least confident:", *lines, sep="\n  ", file=sys.stderr)


def _save(job: Job, outcome: Outcome) -> str | None:
    """Write an image's outputs, or say why not."""
    from .._io.write import write

    try:
        for kind, content in outcome.files.items():
            write(job.outputs[kind], content)
    except OSError as error:
        return explain(error)
    return None


def _record(job: Job, outcome: Outcome, error: str | None) -> dict[str, object]:
    if error:
        return {"image": str(job.image), "error": error}
    paths = {kind: str(path) for kind, path in _shown(job).items()}
    paths |= {"correction": str(job.correction.path)} if job.correction else {}
    return {"image": str(job.image), **paths, **outcome.figures}


def fit(arguments: Namespace) -> int:
    from .._core.kwargs import pick_options
    from .._core.warn import collect_warnings
    from .._io.inputs import ReadOptions
    from .._io.prompts.training_pairs import paired
    from .._jobs.fit import fit

    if not is_file(arguments.output):
        raise ValueError(f"cannot write {arguments.output}; end a model's name in .npz")
    kind, folder = ("masks", arguments.masks) if arguments.masks else ("seeds", arguments.seeds)
    with collect_warnings() as caught:
        pairs = paired(images_of(arguments, folder), folder, kind, arguments.recursive)
        given: Any = {kind: [*pairs.values()], **pick_options(ReadOptions, vars(arguments))}
        model = fit([*pairs], features=arguments.features, **given)
    model.save(arguments.output)
    for warning in caught:
        print(f"segkit: warning: {warning}", file=sys.stderr)
    if not arguments.quiet:
        examples = f"{len(pairs)} example{'s' * (len(pairs) > 1)}"
        print(f"wrote {arguments.output} from {examples}; expected IoU {model.expected_iou:.2f}")
    return 0


def track(arguments: Namespace) -> int:
    from .track import follow

    return follow(arguments)


def edit(arguments: Namespace) -> int:
    from .._core.kwargs import pick_options
    from .._gui.editor.launch import edit
    from .._pipeline.options import MaskOptions

    typed = pick_options(MaskOptions, vars(arguments))
    given: Any = {name: value for name, value in typed.items() if name in arguments.given}
    given |= {name: getattr(arguments, name) for name in ("output", "least_confident", "recursive")}
    edit(arguments.image, **given)
    return 0


def demo(arguments: Namespace) -> int:
    from skimage import data

    from .._io.write import encode_view, write
    from .._jobs.segment import segment
    from .._results.base import overlay_of

    result = segment(data.coffee())
    path = Path("segkit-demo.png")
    write(path, encode_view(overlay_of(result), path.suffix))
    print(f"Cut the cup out of scikit-image's coffee in {sum(result.times.values()):.2f} s.")
    print(f"Its energy is {result.energy:.1f}, and no mask has less than {result.lower_bound:.1f}.")
    print("That proves how well the energy was minimised. To judge the mask, look at it.")
    print(f"wrote {path}")
    return 0
