"""The stateless routes of a real server, against the drawn truth and the Python functions."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image
from serving import Server

import segkit

pytest.importorskip("fastapi", reason="needs the web extra")
httpx = pytest.importorskip("httpx", reason="needs the dev extra")

ROWS, COLS = np.mgrid[:60, :90]
LEFT, RIGHT = np.hypot(ROWS - 28, COLS - 25) < 14, np.hypot(ROWS - 34, COLS - 66) < 10
AROUND_LEFT, AROUND_RIGHT = [10, 6, 47, 44], [20, 52, 49, 81]


def picture(mask):
    noise = np.random.default_rng(0).integers(-4, 5, (*mask.shape, 3))
    return (np.where(mask[..., None], (220, 60, 40), (30, 90, 150)) + noise).astype(np.uint8)


def encoded(array, kind="PNG", **options):
    Image.fromarray(array).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def decoded(response):
    assert response.status_code == 200, response.text
    return np.asarray(Image.open(io.BytesIO(response.content)))


def from_runs(segmentation):
    coco = pytest.importorskip("pycocotools.mask", reason="needs the dev extra")
    return coco.decode(segmentation) > 0


ONE, TWO = encoded(picture(LEFT)), encoded(picture(LEFT | RIGHT))


@pytest.fixture(scope="module")
def client():
    with (
        Server("--jobs", 1, "--max-upload-pixels", 10**6) as server,
        httpx.Client(base_url=server.url, timeout=120, trust_env=False) as client,
    ):
        yield client


@pytest.fixture
def post(client):
    def post(route, image=ONE, options=None, files=None, **form):
        form |= {} if options is None else {"options": json.dumps(options)}
        return client.post(f"/api/{route}", files={"file": image, **(files or {})}, data=form)

    return post


def test_remove_gives_the_cutout_of_the_function(post):
    answer, expected = post("remove"), segkit.segment(ONE)
    assert answer.headers["content-type"] == "image/png"
    assert np.array_equal(decoded(answer), expected.cutout())
    assert np.array_equal(decoded(answer)[..., 3] > 127, LEFT)
    figures = json.loads(answer.headers["segkit-figures"])
    assert (figures["model"], figures["energy"]) == ("colour", pytest.approx(expected.energy))


def test_remove_takes_all_that_rembg_clients_send(post):
    form = {"model": "u2net_human_seg", "a": "true", "af": 240, "ab": 10, "ae": 10, "om": "False"}
    assert post('remove?extras={"model_path":"x.onnx"}', **form).content == post("remove").content


def test_only_the_mask(post):
    alpha = decoded(post("remove"))[..., 3]
    assert np.array_equal(decoded(post("remove?bgc=1,2,3,255", om="true")), alpha)
    assert np.array_equal(decoded(post("remove?om=1")), alpha)
    assert np.array_equal(decoded(post("remove", om="true", ppm="true")), 255 * LEFT)


@pytest.mark.parametrize("alpha", [255, 100, 0])
def test_a_background_colour_is_composited_as_pillow_does(post, alpha):
    clear = Image.fromarray(decoded(post("remove")))
    expected = Image.alpha_composite(Image.new("RGBA", clear.size, (0, 200, 90, alpha)), clear)
    answer = decoded(post(f"remove?bgc=0,200,90,{alpha}"))
    difference = np.abs(answer.astype(int) - np.asarray(expected))
    assert difference[..., 3].max() <= 1
    assert difference[answer[..., 3] > 0].max() <= 2
    assert np.array_equal(decoded(post("remove", bgc=f"0, 200, 90, {alpha}")), answer)


def test_a_photograph_is_turned_upright(post):
    exif = Image.Exif()
    exif[274] = 6
    sideways = encoded(np.rot90(picture(LEFT)), "JPEG", exif=exif, quality=98, subsampling=0)
    assert ((decoded(post("remove", sideways))[..., 3] > 127) != LEFT).sum() < 10


@pytest.mark.parametrize(
    "prompt",
    [
        {"box": AROUND_RIGHT},
        {"box": [52, 20, 29, 29], "box_format": "xywh", "model": "Color"},
        {"points": [[34, 66]], "background_points": [[28, 25], [3, 3]], "keep_largest": True},
    ],
)
def test_segment_follows_its_prompt(post, prompt):
    answer = post("segment", TWO, prompt).json()
    assert np.array_equal(from_runs(answer["segmentation"]), RIGHT)
    assert (answer["shape"], answer["bbox"]) == ([60, 90], [57, 25, 19, 19])
    assert answer["area"] == answer["measurements"]["area"] == RIGHT.sum()
    assert answer["lower_bound"] <= answer["energy"] <= 2 * answer["lower_bound"]


def test_corrections_and_seeds(post):
    options = {"box": AROUND_LEFT, "corrections": [[2, [28, 25]], [2, [[20, 20], [20, 21]]]]}
    mask = decoded(post("segment?format=png", TWO, options)) > 0
    assert np.array_equal(mask, segkit.segment(TWO, **options).mask)
    assert not mask[28, 25]
    seeds = encoded(np.where(RIGHT, 1, 2).astype(np.uint8))
    assert np.array_equal(
        decoded(post("segment?format=png", TWO, files={"seeds": seeds})), 255 * RIGHT
    )


def test_an_empty_answer_has_its_warning(post):
    blank = encoded(np.full((60, 90), 80, np.uint8))
    answer = post("segment", blank).json()
    assert (answer["area"], answer["bbox"]) == (0, None)
    assert not from_runs(answer["segmentation"]).any()
    assert "no object" in answer["warnings"][0]
    assert post("objects", blank).json()["objects"] == []


def test_a_styled_cutout(post):
    style = {"canvas": [80, 50], "margin": "10%", "background": "white", "shadow": True}
    answer = post("segment?output=cutout&format=webp", options={"cutout": style})
    assert answer.headers["content-type"] == "image/webp"
    assert np.array_equal(decoded(answer), segkit.segment(ONE).cutout(**style))


def test_a_volume(post):
    truth = np.pad(np.ones((6, 8, 8), bool), 5)
    tifffile.imwrite(buffer := io.BytesIO(), truth * np.uint8(200))
    options = {"box": [2, 2, 2, 14, 16, 16]}
    answer = post("segment", buffer.getvalue(), options).json()
    assert (answer["area"], answer["segmentation"]) == (truth.sum(), None)
    stack = post("segment?format=tif", buffer.getvalue(), options).content
    assert np.array_equal(tifffile.imread(io.BytesIO(stack)) > 0, truth)


def test_objects_as_data_and_as_files(post):
    options = {"boxes": [AROUND_RIGHT, AROUND_LEFT]}
    answer = post("objects", TWO, options).json()
    assert answer["count"] == 2
    for label, (found, truth) in enumerate(zip(answer["objects"], (RIGHT, LEFT), strict=True), 1):
        assert np.array_equal(from_runs(found["segmentation"]), truth)
        assert (found["label"], found["area"]) == (label, truth.sum())
    assert np.array_equal(decoded(post("objects?format=png", TWO, options)), RIGHT + 2 * LEFT)
    coco = post("objects?format=coco", TWO, options).json()
    assert [one["area"] for one in coco["annotations"]] == [RIGHT.sum(), LEFT.sum()]
    assert len(post("objects?format=csv", TWO, options).text.splitlines()) == 3
    polygon = post("objects", TWO, options | {"simplify": 1}).json()["objects"][0]["segmentation"]
    assert np.abs(np.hypot(*(np.reshape(polygon, (-1, 2)) - (66.5, 34.5)).T) - 10).max() < 1.5
    region = {"region": encoded(np.uint8(255) * (COLS < 45))}
    assert [one["area"] for one in post("objects", TWO, files=region).json()["objects"]] == [
        LEFT.sum()
    ]


@pytest.mark.parametrize(
    ("route", "given", "status", "cause"),
    [
        ("remove", {"image": b"plain text"}, 400, "not an image"),
        ("remove", {"image": b""}, 400, "empty"),
        ("remove", {"image": ONE[:2000]}, 400, "truncated"),
        ("remove?bgc=white", {}, 400, "255,255,255,255"),
        ("remove?bgc=1,2,300,4", {}, 400, "from 0 to 255"),
        ("remove", {"om": "perhaps"}, 422, "om: "),
        ("remove", {"model": "mine.onnx"}, 400, "start the server with --model"),
        ("segment", {"options": {"model": "mine.npz"}}, 400, "start the server with --model"),
        ("segment", {"options": {"checkpoint": "mine"}}, 422, "checkpoint is not an option"),
        ("segment", {"options": {"seeds": "seeds.png"}}, 422, "seeds is not an option"),
        ("objects", {"options": {"boxes": "boxes.csv"}}, 422, "options.boxes"),
        ("segment", {"options": {"eps": float("nan")}}, 422, "options.eps"),
        ("segment", {"options": {"points": [[500, 500]]}}, 400, "outside"),
        ("segment", {"files": {"seeds": b"junk"}}, 400, "seeds is not an image"),
        ("segment?format=zarr", {}, 400, "format must be one of"),
        ("segment", {"options": {"cutout": {"crop": True}}}, 400, "output=cutout"),
        ("segment?output=cutout", {"options": {"cutout": {"margin": 9000}}}, 413, "the cut-out"),
        ("segment?output=cutout", {"options": {"cutout": {"canvas": 9000}}}, 413, "the cut-out"),
    ],
)
def test_bad_requests_name_their_cause(post, route, given, status, cause):
    answer = post(route, **given)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text


def test_a_background_is_never_a_file(post, tmp_path):
    (path := tmp_path / "private.png").write_bytes(TWO)
    answer = post("segment?output=cutout", options={"cutout": {"background": str(path)}})
    assert answer.status_code == 400
    assert "must be a colour" in answer.text


def test_malformed_forms(client):
    assert client.post("/api/remove", content=ONE).json()["detail"].startswith("file is missing")
    answer = client.post("/api/segment", files={"file": ONE}, data={"options": "{box"})
    assert (answer.status_code, "JSON" in answer.json()["detail"]) == (422, True)


def test_a_url_is_not_fetched(client):
    answer = client.get("/api/remove", params={"url": f"{client.base_url}/api/health"})
    assert (answer.status_code, "never fetches" in answer.text) == (405, True)


def test_eight_clients_each_get_their_own_answer(post):
    truths = [np.roll(LEFT, 3 * shift, axis=1) for shift in range(16)]
    with ThreadPoolExecutor(8) as clients:
        masks = clients.map(lambda one: post("remove", encoded(picture(one)), om=1, ppm=1), truths)
        assert all(np.array_equal(decoded(m) > 0, t) for m, t in zip(masks, truths, strict=True))


def test_health_and_openapi(client):
    health = client.get("/api/health").json()
    assert (health["status"], health["requests"], health["max_upload_pixels"]) == ("ok", 0, 10**6)
    described = client.get("/openapi.json").json()
    assert {"/api/remove", "/api/segment", "/api/objects"} <= described["paths"].keys()
    schemas = described["components"]["schemas"]
    assert "background_points" in schemas["SegmentOptions"]["properties"]
    assert "ratio" in schemas["Segmented"]["properties"]
    assert client.get("/docs").status_code == client.get("/redoc").status_code == 404
