import pytest

from segkit._pipeline.tiled import params


@pytest.fixture(autouse=True)
def _small_is_large(monkeypatch):
    """Lower the size limits, so that test images are tiled, with cells of about 16 pixels."""
    monkeypatch.setattr(params, "LARGE", 2**14)
    monkeypatch.setattr(params, "CELLS", 2**13)
    monkeypatch.setattr(params, "BLOCK", 2**14)
    monkeypatch.setattr(params, "TILE", {2: 2**12, 3: 2**12})
