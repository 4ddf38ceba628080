"""The routes that the pages use. Each needs the token, and calls one method of the workspace."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Body, Depends, FastAPI, Path, Response, UploadFile
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from .._app.limits import Limits
from .._app.review.annotation import Annotation
from .._app.review.document import Edit, Mode
from .._app.review.gallery import Entry
from .._app.review.settings import Style
from .._app.review.workspace import Workspace
from .._app.uploads import check_upload
from .._io.filenames import safe_name

Index = Annotated[int, Path(ge=0)]
Level = Annotated[int, Path(ge=0, le=16)]
_PICTURE: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"image/*": {}}}},
}


class ExportRequest(BaseModel):
    format: str = Field(description='A suffix such as ".json" for COCO, or "cutout".')
    images: Literal["all", "approved"] = "all"
    simplify: float = Field(0, ge=0, le=100, description="How far an outline may move, in pixels.")


class _Json(JSONResponse):
    """It is quicker than FastAPI's own encoding, and takes names that are not valid Unicode."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content, separators=(",", ":")).encode()


def _picture(content: bytes, name: str) -> Response:
    # The address of a picture has its revision, so the browser need never ask again.
    headers = {"Cache-Control": "private, max-age=86400"}
    return Response(content, media_type=f"image/{name}", headers=headers)


def folder_routes(workspace: Workspace, limits: Limits) -> APIRouter:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        await run_in_threadpool(workspace.close)

    router = APIRouter(prefix="/api/folder", tags=["folder"], lifespan=lifespan)
    _add_folder_routes(router, workspace, limits)
    _add_image_routes(router, workspace)
    return router


def _add_folder_routes(router: APIRouter, workspace: Workspace, limits: Limits) -> None:
    folder, tasks = workspace.folder, workspace.tasks

    @router.get("")
    def describe_folder() -> Response:
        """Give the folder's name, classes, models and cut-out options."""
        return _Json(folder.describe() | {"max_upload_mb": limits.megabytes})

    @router.put("/style", status_code=204)
    def choose_style(style: Style) -> None:
        """Set the options of the cut-outs that are shown and downloaded."""
        folder.choose_style(style)

    @router.post("/classes", status_code=204)
    def add_class(name: Annotated[str, Body(embed=True)]) -> None:
        folder.add_class(name)

    @router.post("/uploads")
    def upload_image(file: UploadFile) -> Response:
        """Add a photograph and start to cut it out. The server must have been given no folder."""
        folder.require_uploads()
        content, name = file.file.read(), safe_name(file.filename or "")
        entry = folder.add_upload(
            name, content, check_upload(content, limits, name, folder.reading)
        )
        tasks.run([entry], "mask")
        return _Json({"id": entry.id, "name": entry.name})

    @router.post("/imports")
    def import_annotations(files: list[UploadFile]) -> Response:
        """Open annotation files. Objects that were edited here are kept."""
        uploads = {safe_name(one.filename or ""): one.file.read() for one in files}
        return _Json({"images": workspace.import_files(uploads)})

    @router.get("/tasks")
    def describe_tasks() -> Response:
        """Give the progress of the batch, of learning and of the export."""
        return _Json(tasks.describe())

    @router.delete("/tasks", status_code=204)
    def stop_tasks() -> None:
        tasks.stop()

    @router.get("/export", response_class=FileResponse)
    def download_export() -> Response:
        if (archive := tasks.archive) is None:
            raise FileNotFoundError("No export is ready. Start one first.")
        return FileResponse(archive, media_type="application/zip", filename=archive.name)

    @router.get("/{mode}/images")
    def list_images(mode: Mode, since: int = 0) -> Response:
        """List the images whose status has changed since a revision."""
        # Progress is read first, so that a batch never ends before its last image is listed.
        return _Json({"tasks": tasks.describe(), **workspace.listing(mode, since)})

    @router.put("/{mode}/model", status_code=204)
    def choose_model(mode: Mode, name: Annotated[str, Body(embed=True)]) -> None:
        folder.choose_model(mode, name)

    @router.post("/{mode}/run", status_code=202)
    def run_model(mode: Mode, again: bool = False) -> None:
        """Run the model on the images with no result, or `again` on all that are not reviewed."""
        workspace.run(mode, again)

    @router.post("/{mode}/learn", status_code=202)
    def learn(mode: Mode) -> None:
        """Fit a model to the approved images, and choose it."""
        tasks.learn(workspace.with_status(mode, "approved"), mode)

    @router.post("/{mode}/export", status_code=202)
    def start_export(mode: Mode, request: ExportRequest) -> None:
        others = ["todo", "corrected"] if request.images == "all" else []
        entries = workspace.with_status(mode, "approved", *others)
        tasks.export(entries, mode, request.format, request.simplify)


def _add_image_routes(router: APIRouter, workspace: Workspace) -> None:
    folder = workspace.folder

    def entry_of(image: str) -> Entry:
        return folder.gallery.entry(image)

    Image = Annotated[Entry, Depends(entry_of)]

    def mask_of(entry: Entry) -> Annotation:
        return workspace.document(entry, "mask").document.state.annotations[1]

    @router.delete("/uploads/{image}", status_code=204)
    def remove_upload(entry: Image) -> None:
        workspace.remove(entry)

    @router.get("/{mode}/images/{image}")
    def describe_image(mode: Mode, entry: Image, since: int = 0) -> Response:
        """Give the mask or the objects, with the pixels of those changed since a revision."""
        return _Json(workspace.show(entry, mode, since))

    @router.post("/{mode}/images/{image}/edits")
    def edit_image(mode: Mode, entry: Image, edits: list[Edit], since: int = 0) -> Response:
        """Make edits, and answer at once. Ask for the image again until it `is_saved`."""
        return _Json(workspace.edit(entry, mode, edits, since))

    @router.get("/{mode}/images/{image}/thumbnail", **_PICTURE)
    def thumbnail(mode: Mode, entry: Image, revision: int) -> Response:
        return _picture(*workspace.thumbnail(entry.id, mode, revision))

    @router.get("/{mode}/images/{image}/tiles/{level}/{row}/{column}", **_PICTURE)
    def image_tile(mode: Mode, entry: Image, level: Level, row: Index, column: Index) -> Response:
        """Give 512 by 512 pixels of the image, which is halved `level` times."""
        return _picture(*workspace.document(entry, mode).views.image.tile(level, row, column))

    @router.get("/mask/images/{image}/cutout/tiles/{level}/{row}/{column}", **_PICTURE)
    def cutout_tile(entry: Image, level: Level, row: Index, column: Index) -> Response:
        """Give a tile of the cut-out, before it is cropped or gets a background."""
        views, style = workspace.document(entry, "mask").views, folder.settings.style
        return _picture(*views.cutout(mask_of(entry), style.options()).tile(level, row, column))

    @router.get("/mask/images/{image}/cutout/preview", **_PICTURE)
    def cutout_preview(entry: Image) -> Response:
        views, style = workspace.document(entry, "mask").views, folder.settings.style
        return _picture(*views.finished(mask_of(entry), style.options()))

    @router.get("/mask/images/{image}/cutout", **_PICTURE)
    def download_cutout(entry: Image) -> Response:
        suffix = folder.settings.style.format
        name = quote(f"{PurePosixPath(entry.name).stem}.cutout.{suffix}")
        kind = {"jpg": "jpeg", "tif": "tiff"}.get(suffix, suffix)
        headers = {"Content-Disposition": f"attachment; filename*=utf-8''{name}"}
        return Response(workspace.cutout(entry), media_type=f"image/{kind}", headers=headers)
