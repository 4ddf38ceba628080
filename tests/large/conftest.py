import pytest

from segkit._large import tuning


@pytest.fixture(autouse=True)
def _small_is_large(monkeypatch):
    """Send pictures of a test's size by tile, with cells of about 16 pixels."""
    monkeypatch.setattr(tuning, "LARGE", 2**14)
    monkeypatch.setattr(tuning, "CELLS", 2**13)
    monkeypatch.setattr(tuning, "BLOCK", 2**14)
    monkeypatch.setattr(tuning, "TILE", {2: 2**12, 3: 2**12})
