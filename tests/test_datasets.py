"""Downloading and caching the benchmark problems, with a local test server."""

import functools
import hashlib
import http.server
import threading

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

from segkit import datasets


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve a 2 x 3 stand-in for the octopus files on loopback."""
    folder = tmp_path / "served" / "benchmarks"
    folder.mkdir(parents=True)
    unary = np.arange(6.0)[:, None]
    savemat(
        folder / "001_oct_wts.mat", {"unary": unary, "W1": np.ones((1, 3)), "W2": np.ones((2, 2))}
    )
    savemat(folder / "001_oct_p500.mat", {"sup_img": np.ones((2, 3))})
    Image.new("RGB", (3, 2)).save(folder / "001_oct.jpg")
    for path in folder.iterdir():
        monkeypatch.setitem(
            datasets._SHA256, path.name, hashlib.sha256(path.read_bytes()).hexdigest()
        )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{httpd.server_port}/"
        monkeypatch.setattr(datasets, "_URLS", {".mat": url, ".jpg": url})
        monkeypatch.setattr(datasets.pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SEGKIT_DATA", raising=False)
        httpd.folder = folder
        yield httpd
        httpd.shutdown()


def go_offline(server):
    server.shutdown()
    server.server_close()


def test_download_then_cache(server, capsys):
    problem = datasets.load("octopus")
    assert "100%" in capsys.readouterr().err
    np.testing.assert_array_equal(problem.unary, [[0, -2, -4], [-1, -3, -5]])
    assert datasets.photograph("octopus").shape == (2, 3, 3)
    go_offline(server)
    np.testing.assert_array_equal(datasets.load("octopus").edges[0], [[0.01] * 3])


def test_the_offline_error_names_the_url_and_the_cache_file(server):
    go_offline(server)
    with pytest.raises(OSError, match=r"save http://127.*001_oct_wts.mat as .*cache.001_oct_wts"):
        datasets.load("octopus")


def test_a_damaged_download_is_not_kept(server, tmp_path):
    (server.folder / "001_oct_wts.mat").write_bytes(b"damaged")
    with pytest.raises(OSError, match="SHA-256 is wrong"):
        datasets.load("octopus")
    assert not list((tmp_path / "cache").iterdir())


def test_segkit_data_replaces_the_download(server, monkeypatch):
    go_offline(server)
    monkeypatch.setenv("SEGKIT_DATA", str(server.folder.parent))
    assert datasets.load("octopus").shape == (2, 3)
    with pytest.raises(OSError, match=r"001_oct_p200\.mat is missing"):
        datasets.load("octopus", superpixels=200)


def test_unknown_problems():
    with pytest.raises(ValueError, match="choose 'smallplant' or 'octopus'"):
        datasets.load("squid")
    with pytest.raises(ValueError, match="200 or 500"):
        datasets.load("octopus", superpixels=300)
