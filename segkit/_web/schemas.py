"""The JSON that the stateless routes take and give. OpenAPI is made from these."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Point = Annotated[list[float], Field(min_length=2, max_length=3)]
Box = Annotated[list[float], Field(min_length=4, max_length=6)]
Amount = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    """A request's JSON. Each option that is left out or null has the server's default."""

    # Only what is listed may reach a job, as other options take paths.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Options(_Strict):
    model: str | None = Field(None, description="A built-in model's name, such as dino")
    box_format: Literal["rowcol", "xyxy", "xywh"] | None = Field(
        None, description="By default, a box is min_row, min_col, max_row, max_col"
    )
    eps: Amount | None = None
    smoothness: Amount | None = None
    region_weight: Amount | None = None
    keep_specks: bool | None = None
    spacing: Point | None = Field(None, description="The size of a pixel along each axis")
    channels: list[int | str] | None = None
    window: tuple[float, float] | None = None
    series: int | None = Field(None, ge=0)
    time_point: int | None = Field(None, ge=0)
    simplify: Amount | None = Field(None, description="Give polygons, within this many pixels")


class CutoutOptions(_Strict):
    """The options of `Segmentation.cutout`."""

    hard: bool | None = None
    crop: bool | None = None
    margin: int | str | None = Field(None, description="Pixels, or a share such as 8%")
    background: str | tuple[int, int, int] | None = Field(None, description="A colour, or blur")
    canvas: tuple[int, int] | int | None = Field(None, description="Width and height")
    shadow: bool | float | None = None
    feather: Amount | None = None
    shrink: Amount | None = None


class SegmentOptions(_Options):
    """The prompts and options of `segkit.segment`."""

    box: Box | None = None
    points: list[Point] | None = Field(None, description="Clicks on the object, as [row, col]")
    background_points: list[Point] | None = None
    corrections: list[tuple[Literal[1, 2], Point | list[Point]]] | None = Field(
        None, description="Later clicks or strokes, in order. Label 1 adds, and 2 removes"
    )
    keep_largest: bool | None = None
    fill_holes: bool | None = None
    cutout: CutoutOptions | None = Field(None, description="For output=cutout")


class ObjectsOptions(_Options):
    """The prompts and options of `segkit.objects`."""

    boxes: list[Box] | None = None
    points: list[Point] | None = Field(None, description="One in each object, as [row, col]")
    keep_others: bool | None = None
    diameter: float | None = Field(None, ge=1)
    dark: bool | None = None
    min_size: int | None = Field(None, ge=0)
    clear_border: bool | None = None


class RunLengths(BaseModel):
    """COCO's compressed run lengths, which `pycocotools.mask.decode` reads."""

    size: tuple[int, int]
    counts: str


class _Region(BaseModel):
    area: int = Field(description="The number of pixels")
    bbox: list[int] | None = Field(None, description="x, y, width, height, as in COCO")
    segmentation: RunLengths | list[list[float]] | None = Field(
        None, description="With simplify, COCO's polygons. A volume has none"
    )
    measurements: dict[str, int | float | str | None] = Field(description="Its row of the table")


class _Figures(BaseModel):
    shape: list[int] = Field(description="Rows and columns of the upright image, after any planes")
    model: str
    confidence: float | None = Field(description="The model's own estimate, from 0 to 1")
    ratio: float | None = Field(description="The energy is at most this many times the minimum")
    energy: float
    lower_bound: float
    open_share: float = Field(description="The share of the pixels that the cut could change")
    seconds: float = Field(description="The worker's time, without the wait")
    warnings: list[str]


class Segmented(_Region, _Figures):
    """One object's mask, with its certificate."""


class FoundObject(_Region):
    label: int


class Counted(_Figures):
    """Many objects, with one certificate."""

    count: int
    objects: list[FoundObject]
    summary: dict[str, int | float | str | None]


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    version: str
    workers: int
    requests: int = Field(description="Those that are uploading, waiting or running")
    max_requests: int
    max_upload_bytes: int
    max_upload_pixels: int
