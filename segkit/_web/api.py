"""The routes that take an image and answer at once. They keep nothing."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, File, Form, HTTPException, Query, Request, Response, UploadFile
from pydantic import Json
from starlette.concurrency import run_in_threadpool

from .. import __version__
from .._app import answers
from .._app.service import Answer, Call, merged_options
from . import rembg
from .schemas import Counted, Health, ObjectsOptions, Segmented, SegmentOptions
from .work_queue import QueuedRoute

router = APIRouter(prefix="/api", tags=["images"])
_queued = APIRouter(route_class=QueuedRoute)

_MEDIA_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".webp": "image/webp",
    ".tif": "image/tiff",
    ".tiff": "image/tiff",
    ".csv": "text/csv",
    ".txt": "text/plain",
    ".json": "application/json",
    ".labelme.json": "application/json",
    ".geojson": "application/geo+json",
    ".zip": "application/zip",
}
_BINARY = "application/octet-stream"
_PNG: dict[int | str, dict[str, Any]] = {200: {"content": {"image/png": {}}}}
_FILES: dict[int | str, dict[str, Any]] = {200: {"content": {"image/png": {}, _BINARY: {}}}}

Image = Annotated[UploadFile, File(description="The image")]
Prompt = Annotated[UploadFile | None, File(description="An image, as for the Python function")]
Format = Annotated[
    str | None,
    Query(description="Answer with a file, such as png, tif, npy, coco, csv, geojson or yolo"),
]


@_queued.post("/remove", response_class=Response, responses=_PNG)
async def remove(
    request: Request,
    file: Image,
    model: Annotated[str | None, Form(description="rembg's names are ignored")] = None,
    om: Annotated[bool, Form(description="Give only the mask, in grey levels")] = False,
    ppm: Annotated[bool, Form(description="Give a hard edge")] = False,
    bgc: Annotated[str | None, Query(description="The background, as 255,255,255,255")] = None,
    # rembg reads each of these in one place only. Its users often put them in the other.
    om_in_query: Annotated[bool, Query(alias="om")] = False,
    bgc_in_form: Annotated[str | None, Form(alias="bgc")] = None,
) -> Response:
    """Remove the background, as rembg's server does. Its a, af, ab, ae and extras are ignored."""
    encode = partial(answers.rgba_png, ppm, rembg.colour(bgc or bgc_in_form))
    if om or om_in_query:
        encode = partial(answers.opacity_png, ppm)
    answer = await _run(request, "segment", {"file": file}, rembg.model_option(model), encode)
    return _as_file(answer, ".png")


@_queued.post("/segment", response_model=Segmented, responses=_FILES)
async def segment(
    request: Request,
    file: Image,
    options: Annotated[Json[SegmentOptions] | None, Form()] = None,
    seeds: Prompt = None,
    probability: Prompt = None,
    output: Literal["mask", "cutout", "overlay", "soft_mask"] = "mask",
    format: Format = None,
) -> Any:
    """Cut out one object. The mask is JSON by default, and the other outputs are PNG."""
    uploads = {"file": file, "seeds": seeds, "probability": probability}
    chosen = format or ("json" if output == "mask" else "png")
    return await _answer(request, "segment", uploads, options, output, chosen)


@_queued.post("/objects", response_model=Counted, responses=_FILES)
async def objects(
    request: Request,
    file: Image,
    options: Annotated[Json[ObjectsOptions] | None, Form()] = None,
    probability: Prompt = None,
    region: Prompt = None,
    output: Literal["labels", "overlay"] = "labels",
    format: Format = None,
) -> Any:
    """Find and measure many objects. The labels are JSON by default, and the overlay is PNG."""
    uploads = {"file": file, "probability": probability, "region": region}
    chosen = format or ("json" if output == "labels" else "png")
    return await _answer(request, "objects", uploads, options, output, chosen)


router.include_router(_queued)


@router.get("/remove", include_in_schema=False)
async def remove_by_url() -> None:
    detail = "segkit never fetches a URL; download the image, and POST it as the form field `file`"
    raise HTTPException(405, detail, {"Allow": "POST"})


@router.get("/health")
async def health(request: Request) -> Health:
    """Say that the server is up, how busy it is and what its limits are."""
    settings, queue = request.app.state.settings, request.app.state.queue
    return Health(
        version=__version__,
        workers=settings.workers,
        requests=queue.count,
        max_requests=queue.capacity,
        max_upload_bytes=settings.limits.megabytes * 10**6,
        max_upload_pixels=settings.limits.pixels,
    )


async def _answer(
    request: Request,
    job: str,
    uploads: Mapping[str, UploadFile | None],
    options: SegmentOptions | ObjectsOptions | None,
    output: str,
    file_format: str,
) -> Any:
    given = {} if options is None else options.model_dump(exclude_none=True)
    cutout, simplify = given.pop("cutout", {}), given.pop("simplify", 0)
    limits = request.app.state.settings.limits
    encode, suffix = answers.file_encoder(output, file_format, cutout, simplify, limits)
    if file_format.lower() != "json":
        return _as_file(await _run(request, job, uploads, given, encode), suffix)
    describe = answers.mask_data if job == "segment" else answers.objects_data
    answer = await _run(request, job, uploads, given, partial(describe, simplify))
    return answer.figures | answer.content


async def _run(
    request: Request,
    job: str,
    uploads: Mapping[str, UploadFile | None],
    given: Mapping[str, Any],
    encode: Callable[[Any], Any],
) -> Answer:
    settings = request.app.state.settings
    options = merged_options(settings.options, given)
    contents = {name: await file.read() for name, file in uploads.items() if file is not None}
    call = Call(job, contents, options, settings.limits, encode)
    await run_in_threadpool(call.check)
    answer: Answer = await request.app.state.queue.run(request, call)
    return answer


def _as_file(answer: Answer, suffix: str) -> Response:
    # A proxy refuses long headers, and an image can have a warning for each of its boxes.
    figures = answer.figures | {"warnings": answer.figures["warnings"][:5]}
    headers = {"Segkit-Figures": json.dumps(figures)}
    return Response(answer.content, headers=headers, media_type=_MEDIA_TYPES.get(suffix, _BINARY))
