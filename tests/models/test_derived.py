"""Test the cache of tensors that are computed from a checkpoint."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from segkit._models.derived import derived

SOURCE, CACHED = Path("source"), Path("assets/segkit/net.safetensors")
TENSORS = {"a": np.arange(6, dtype=np.float32).reshape(2, 3), "b": np.arange(4, dtype=np.int8)}


@pytest.fixture(autouse=True)
def _files(_isolate, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_ASSETS_CACHE", "assets")
    SOURCE.write_text("one")


def is_computed(source=SOURCE):
    """Check the tensors, and return whether they were computed."""
    calls = []
    tensors = derived(source, "net", lambda: calls.append(1) or TENSORS)
    assert tensors.keys() == TENSORS.keys()
    for name, tensor in tensors.items():
        np.testing.assert_array_equal(tensor, TENSORS[name], strict=True)
    return bool(calls)


def test_a_truncated_cache_is_made_again():
    assert is_computed()
    whole = CACHED.read_bytes()
    for length in (0, 4, 50, len(whole) - 1):
        CACHED.write_bytes(whole[:length])
        assert is_computed()
        assert not is_computed()


@pytest.mark.slow
def test_a_changed_bit_in_any_byte_is_noticed():
    is_computed()
    whole = CACHED.read_bytes()
    for index in range(len(whole)):
        for bit in (1, 2, 128):
            damaged = bytearray(whole)
            damaged[index] ^= bit
            CACHED.write_bytes(damaged)
            assert is_computed(), (index, bit)


def test_a_changed_source_is_noticed():
    is_computed()
    before = SOURCE.stat().st_mtime_ns
    SOURCE.write_text("two")
    os.utime(SOURCE, ns=(before, before + 10**10))
    assert is_computed()
    SOURCE.write_text("longer")
    os.utime(SOURCE, ns=(before, before + 10**10))
    assert is_computed()
    assert is_computed(SOURCE.rename("other"))


def test_a_cache_that_cannot_be_written_gives_one_warning():
    Path("assets").touch()
    with pytest.warns(UserWarning, match="set HF_HOME") as caught:
        assert is_computed()
    assert len(caught) == 1


@pytest.mark.slow
def test_two_processes_that_keep_replacing_the_cache_get_their_own_tensors():
    script = """
import sys, numpy as np
from pathlib import Path
from segkit._models.derived import derived
(source := Path(sys.argv[1])).touch()
values = np.full(500_000, int(source.name))
print(flush=True), input()
for _ in range(50):
    assert (derived(source, "net", lambda: {"x": values})["x"] == values).all()
"""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    options["env"] = os.environ | {"HF_ASSETS_CACHE": "assets"}
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    with (
        subprocess.Popen([*command, "1"], **options) as one,
        subprocess.Popen([*command, "2"], **options) as two,
    ):
        one.stdout.readline(), two.stdout.readline()
        one.stdin.write(b"\n"), two.stdin.write(b"\n")
    assert one.returncode == two.returncode == 0
    assert list(CACHED.parent.iterdir()) == [CACHED]
