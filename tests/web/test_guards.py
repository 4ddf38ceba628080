"""The guards, the queue and the errors, on an app in this process. It opens no socket."""

import asyncio
import io
import struct
import zlib
from concurrent.futures import Executor, Future
from contextlib import asynccontextmanager

import numpy as np
import pytest
import tifffile
from PIL import Image

from segkit._app.limits import Limits, TooLarge
from segkit._app.uploads import check_upload

fastapi = pytest.importorskip("fastapi", reason="needs the web extra")
httpx = pytest.importorskip("httpx", reason="needs the dev extra")

from segkit._web import app as app_module  # noqa: E402
from segkit._web.settings import Settings  # noqa: E402

TOKEN, LOCAL = "s3cret+/=", "http://127.0.0.1:7123"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
LIMITS = Limits(megabytes=1, pixels=10_000, queue=1)
FORM = {"Content-Type": "multipart/form-data; boundary=b"}
PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'


def image(kind="PNG", size=(20, 10)):
    Image.new("RGB", size, "red").save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


class HeldPool(Executor):
    """Keeps every call waiting."""

    def __init__(self):
        self.futures = []

    def submit(self, call):
        self.futures.append(Future())
        return self.futures[-1]


def make_app(host="127.0.0.1"):
    router = fastapi.APIRouter(prefix="/api/folder")

    @router.api_route("/probe", methods=["GET", "POST"], include_in_schema=False)
    async def probe(request: fastapi.Request):
        return len(await request.body())

    return app_module.create_app(Settings(TOKEN, host, LIMITS), HeldPool(), [router])


@asynccontextmanager
async def connected(app, url=LOCAL):
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url=url) as client:
        yield client


def call(app, path, method="GET", url=LOCAL, **options):
    async def request():
        async with connected(app, url) as client:
            return await client.request(method, path, **options)

    return asyncio.run(request())


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.fixture(scope="module")
def local():
    return make_app()


@pytest.fixture
def pages(tmp_path, monkeypatch):
    (folder := tmp_path / "static").mkdir()
    (folder / "index.html").write_text("<p>start")
    (folder / "main.js").write_text("export {}")
    (tmp_path / "private.txt").write_text("private")
    monkeypatch.setattr(app_module, "STATIC", folder)


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:9999", "LOCALHOST", "127.0.0.1:81", "[::1]:7123")),
        *((host, 403) for host in ("site.test:7123", "localhost.site.test", "127.0.0.1.site.test")),
        *((host, 400) for host in ("", "site.test@localhost", "localhost/api")),
    ],
)
def test_the_host(local, host, status):
    assert call(local, "/api/health", headers={"Host": host}).status_code == status


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": LOCAL, "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": "http://localhost:9999", "Host": "localhost:9999"}, 200),
        ({"Origin": "http://127.0.0.1:7124"}, 403),
        ({"Origin": "https://site.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
)
def test_the_origin_is_checked_even_with_the_token(local, headers, status):
    assert call(local, "/api/folder/probe", "POST", headers=headers | BEARER).status_code == status


def test_another_site_cannot_use_the_open_routes(local):
    headers = {"Origin": "https://site.test"}
    answer = call(local, "/api/remove", "POST", headers=headers, files={"file": image()})
    assert answer.status_code == 403
    assert "access-control-allow-origin" not in answer.headers


def test_the_folder_needs_the_token(local):
    for path in ("/api/folder/probe", "/api/%66older/probe", "/api/folder", "/api/folder/none"):
        assert call(local, path).status_code == 401
    for wrong in ("Bearer", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", "Bearer é".encode()):
        assert call(local, "/api/folder/probe", headers={"Authorization": wrong}).status_code == 401
    for given in (
        {"headers": BEARER},
        {"headers": {"Authorization": f"token {TOKEN}"}},
        {"params": {"token": TOKEN}},
    ):
        assert call(local, "/api/folder/probe", **given).status_code == 200


def test_the_link_sets_a_cookie_for_its_port(local):
    async def visit():
        async with connected(local) as client:
            wrong = await client.get("/?token=wrong")
            assert (wrong.status_code, "set-cookie" in wrong.headers) == (401, False)
            answer = await client.get("/", params={"token": TOKEN, "image": "a b"})
            assert (answer.status_code, answer.headers["location"]) == (303, "/?image=a+b")
            assert {"httponly", "samesite=strict"} <= {
                *answer.headers["set-cookie"].lower().split("; ")
            }
            assert (await client.get("/api/folder/probe")).status_code == 200
            other_port = {"Host": "127.0.0.1:7124"}
            assert (await client.get("/api/folder/probe", headers=other_port)).status_code == 401

    asyncio.run(visit())


def test_a_public_server_needs_the_token_everywhere(pages):
    app, url = make_app("0.0.0.0"), "http://lab.test:7123"
    for path in ("/", "/static/main.js", "/openapi.json", "/api/health"):
        assert call(app, path, url=url).status_code == 401
        assert call(app, path, url=url, headers=BEARER).status_code == 200
    assert call(app, "/api/remove", "POST", url, files={"file": image()}).status_code == 401
    opened = call(app, "/", url=url, params={"token": TOKEN}, headers={"Accept": "text/html"})
    assert (opened.headers["refresh"], "set-cookie" in opened.headers) == ("0; url=/", True)


def test_the_pages(pages, monkeypatch):
    monkeypatch.setattr("starlette.responses.guess_type", lambda *_: ("text/plain", None))
    app = make_app()
    assert call(app, "/").text == "<p>start"
    script = call(app, "/static/main.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert script.headers["cache-control"] == "no-cache"
    cached = {"If-None-Match": script.headers["etag"]}
    assert call(app, "/static/main.js", headers=cached).status_code == 304
    assert call(app, "/static/%2e%2e/private.txt").status_code == 404
    for answer in (script, call(app, "/api/folder/probe"), call(app, "/nothing")):
        policy = answer.headers["content-security-policy"]
        assert ("default-src 'self'" in policy, "unsafe" in policy) == (True, False)
        assert answer.headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("path", ["/api/remove", "/api/folder/probe"])
def test_a_large_request_is_refused_before_it_is_all_read(local, path):
    sent = []

    async def body():
        yield PART
        for _ in range(100):
            sent.append(1)
            yield bytes(100_000)

    stated = FORM | BEARER | {"Content-Length": "10000000"}
    assert call(local, path, "POST", content=body(), headers=stated).status_code == 413
    assert not sent
    answer = call(local, path, "POST", content=body(), headers=FORM | BEARER)
    assert (answer.status_code, len(sent)) == (413, 10)
    assert "--max-upload-mb" in answer.json()["detail"]


def test_a_stalled_upload_gives_up_its_place(local, monkeypatch):
    monkeypatch.setattr("segkit._web.guards._STALL_SECONDS", 0.05)

    async def body():
        yield PART
        await asyncio.Event().wait()

    assert call(local, "/api/remove", "POST", content=body(), headers=FORM).status_code == 408
    assert local.state.queue.count == 0


def test_pixels_are_counted_from_the_header(local):
    header = b"IHDR" + struct.pack(">II", 60_000, 60_000) + image()[24:29]
    claimed = image()[:12] + header + zlib.crc32(header).to_bytes(4) + image()[33:]
    answer = call(local, "/api/remove", "POST", files={"file": claimed})
    assert (answer.status_code, "3,600,000,000 pixels" in answer.text) == (413, True)
    assert not local.state.pool.futures


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WebP", "TIFF", "BMP", "GIF", "AVIF"])
def test_the_pixel_limit_is_exact(kind):
    assert check_upload(image(kind, (100, 100)), LIMITS) == kind
    with pytest.raises(TooLarge, match="10,100 pixels"):
        check_upload(image(kind, (100, 101)), LIMITS)


def test_an_upload_names_no_other_file_and_holds_no_pickle(tmp_path):
    (other := tmp_path / "private.raw").write_bytes(bytes(4))
    header = (
        f"NRRD0004\ntype: uint8\ndimension: 2\nsizes: 2 2\nencoding: raw\ndata file: {other}\n\n"
    )
    with pytest.raises(ValueError, match="NRRD, which cannot be uploaded"):
        check_upload(header.encode(), LIMITS)

    pixels = np.zeros((4, 5), np.uint8)
    tifffile.imwrite(whole := io.BytesIO(), pixels, ome=True)
    assert check_upload(whole.getvalue(), LIMITS) == "TIFF"
    text = tifffile.TiffFile(io.BytesIO(whole.getvalue())).ome_metadata
    link = f'<TiffData><UUID FileName="{other}">urn:uuid:1</UUID></TiffData></Pixels>'
    text = text.replace("</Pixels>", link)
    tifffile.imwrite(part := io.BytesIO(), pixels, description=text, metadata=None)
    with pytest.raises(ValueError, match="one of a set of files"):
        check_upload(part.getvalue(), LIMITS)

    np.save(pickled := io.BytesIO(), np.array([[{}]]))
    with pytest.raises(ValueError, match="Python objects"):
        check_upload(pickled.getvalue(), LIMITS)


def test_many_channels_count_too():
    options = {"photometric": "minisblack", "planarconfig": "contig", "compression": "zlib"}
    tifffile.imwrite(buffer := io.BytesIO(), np.zeros((50, 50, 500), np.uint8), **options)
    with pytest.raises(TooLarge, match="too many channels"):
        check_upload(buffer.getvalue(), LIMITS)


def test_a_full_queue_refuses_before_the_upload_and_stopping_answers_the_rest():
    app, sent = make_app(), []

    async def body():
        sent.append(1)
        yield PART

    async def flood():
        async with connected(app) as client:
            posts = [client.post("/api/remove", files={"file": image()}) for _ in range(2)]
            held = asyncio.gather(*posts)
            await until(lambda: len(app.state.pool.futures) == 2)
            refused = await client.post("/api/segment", content=body(), headers=FORM)
            assert (refused.status_code, refused.headers["retry-after"], sent) == (503, "2", [])
            assert (await client.get("/api/health")).json()["requests"] == 2
            app.state.stopping.set()
            assert ["stopping" in answer.text for answer in await held] == [True, True]

    asyncio.run(flood())
    assert app.state.queue.count == 0


@pytest.mark.parametrize("has_started", [False, True])
def test_the_work_of_a_client_that_has_gone_is_dropped(has_started):
    app, messages = make_app(), asyncio.Queue()
    headers = [(b"host", b"localhost"), (b"content-type", FORM["Content-Type"].encode())]
    scope = {"type": "http", "method": "POST", "path": "/api/remove", "query_string": b""}

    async def leave():
        messages.put_nowait({"type": "http.request", "body": PART + image() + b"\r\n--b--\r\n"})
        request = asyncio.create_task(
            app(scope | {"headers": headers}, messages.get, asyncio.Queue().put)
        )
        await until(lambda: app.state.pool.futures)
        (future,) = app.state.pool.futures
        if has_started:
            future.set_running_or_notify_cancel()
        messages.put_nowait({"type": "http.disconnect"})
        if has_started:  # It still has a worker, so it keeps its place.
            await asyncio.sleep(0.05)
            assert app.state.queue.count == 1
            future.set_exception(ValueError("too late"))
        await request
        assert (future.cancelled(), app.state.queue.count) == (not has_started, 0)

    asyncio.run(leave())
