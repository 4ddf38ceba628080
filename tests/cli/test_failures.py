"""Kill or interrupt real worker processes, and check what the command does."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image
from scenes import disc

import segkit
from segkit._cli import main
from segkit._core.parallel import Workers
from segkit._core.worker import ProcessPool

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]
COUNT = 30


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """A folder of images, and the mask of each."""
    folder, masks = tmp_path_factory.mktemp("batch"), {}
    for number in range(COUNT):
        image, _ = disc((150, 200 + number), noise=25, seed=number)
        Image.fromarray(image).save(folder / f"{number}.png")
        masks[f"{number}.png.mask.png"] = segkit.segment(image).mask
    return folder, masks


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def wait_for_masks():
    wait_until(lambda: len(list(Path("out").glob("*.png"))) >= 4)


def enable_ctrl_c():
    # A shell's background job ignores SIGINT, and the command would inherit that.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(folder):
    command = [sys.executable, "-m", "segkit", "segment", folder, "-o", "out", "--jobs", "2"]
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=enable_ctrl_c
    )
    wait_for_masks()
    children = psutil.Process(process.pid).children()
    return process, [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def check_written(masks):
    """Check that every file is a complete and correct mask. Return their names."""
    for path in Path("out").iterdir():
        with Image.open(path) as image:
            np.testing.assert_array_equal(np.array(image) > 0, masks[path.name])
    return {path.name for path in Path("out").iterdir()}


def test_a_killed_worker_fails_only_its_own_image(batch):
    folder, masks = batch
    process, workers = start(folder)
    # Suspend it first, so that it certainly has an image when it dies.
    workers[0].suspend()
    wait_until(lambda: len(list(Path("out").glob("*.png"))) == COUNT - 1)
    workers[0].kill()
    _, err = process.communicate(timeout=60)
    (lost,) = set(masks) - check_written(masks)
    assert process.returncode == 1
    assert "its worker died" in err
    assert err.endswith(f"1 failed\n  {folder / lost.removesuffix('.mask.png')}\n")


def test_a_dead_process_is_replaced():
    with ProcessPool(1) as pool:
        assert isinstance(pool.submit(os._exit, 1).exception(60), BrokenExecutor)
        assert pool.submit(abs, -2).result(60) == 2


def test_a_worker_survives_an_exception_and_a_value_that_cannot_be_pickled():
    with ProcessPool(1) as pool:
        pid = pool.submit(os.getpid).result(60)
        assert isinstance(pool.submit(int, "x").exception(60), ValueError)
        assert pool.submit(threading.Lock).exception(60)
        assert pool.submit(id, threading.Lock()).exception(60)
        assert pool.submit(os.getpid).result(60) == pid


def test_ctrl_c_keeps_whole_files_and_the_run_resumes(batch, capsys):
    folder, masks = batch
    process, workers = start(folder)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=20)
    assert (process.returncode, err) == (130, "segkit: interrupted; finished files were kept\n")
    assert not any(worker.is_running() for worker in workers)
    kept = len(check_written(masks))
    assert kept < COUNT
    assert main(["segment", str(folder), "-o", "out", "--skip-existing"]) == 0
    assert f"{COUNT - kept} done, {kept} skipped" in capsys.readouterr().err
    assert check_written(masks) == set(masks)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def a_worker(client):
    client.wait_for_workers(2, timeout=60)
    return psutil.Process(min(client.run(os.getpid).values()))


@pytest.mark.parametrize("kill", [False, True])
def test_tiles_on_dask(client, kill, monkeypatch):
    monkeypatch.setattr("segkit._solver.tiles.TILE", 1000)
    image, _ = disc((200, 260), noise=50)
    worker, executor, sent = a_worker(client), client.get_executor(), []
    submit = executor.submit

    def submit_and_kill(*arguments):
        sent.append(submit(*arguments))
        if kill and len(sent) == 20:
            worker.kill()
        return sent[-1]

    monkeypatch.setattr(executor, "submit", submit_and_kill)
    remote, local = segkit.segment(image, executor=executor), segkit.segment(image)
    assert len(sent) > 40
    np.testing.assert_array_equal(remote.mask, local.mask)
    assert (remote.energy, remote.lower_bound) == (local.energy, local.lower_bound)


@pytest.mark.parametrize("kill", [False, True])
def test_a_batch_on_dask(client, batch, kill):
    folder, masks = batch
    worker, written_at_kill = a_worker(client), []

    def kill_midway():
        wait_for_masks()
        worker.kill()
        written_at_kill.append(len(list(Path("out").iterdir())))

    if kill:
        threading.Thread(target=kill_midway, daemon=True).start()
    arguments = ["segment", os.path.relpath(folder), "-o", "out"]
    assert main([*arguments, "--scheduler", client.scheduler.address]) == 0
    assert check_written(masks) == set(masks)
    assert [written < COUNT for written in written_at_kill] == [True] * kill


@pytest.mark.parametrize("kill", [False, True])
def test_a_zarr_image_on_dask(client, kill, monkeypatch):
    zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
    for name, value in {"LARGE": 2**14, "CELLS": 2**13, "BLOCK": 2**13, "TILE": {2: 2**12}}.items():
        monkeypatch.setattr(f"segkit._pipeline.tiled.params.{name}", value)
    image, _ = disc((301, 403), noise=25)
    zarr.create_array("in.zarr", data=image, chunks=(64, 64, 3))
    worker, submit, sent = a_worker(client), type(client.get_executor()).submit, []

    def submit_and_kill(*arguments):
        sent.append(submit(*arguments))
        if kill and len(sent) == 8:
            worker.kill()
        return sent[-1]

    monkeypatch.setattr(type(client.get_executor()), "submit", submit_and_kill)
    flags = ["--scheduler", client.scheduler.address]
    assert main(["segment", "in.zarr", "-o", "mask.zarr", *flags]) == 0
    assert len(sent) > 20
    np.testing.assert_array_equal(zarr.open("mask.zarr", mode="r")[:], segkit.segment(image).mask)


def test_on_threads_a_warning_names_its_own_image(capsys):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    Path("in").mkdir()
    for number in range(12):
        image = disc((150, 200))[0] * np.uint8(number % 2)
        Image.fromarray(image).save(f"in/{'disc' if number % 2 else 'flat'}{number}.png")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=4, processes=False, **options
    ) as cluster:
        assert main(["segment", "in", "-o", "out", "--scheduler", cluster.scheduler_address]) == 0
    warned = [line for line in capsys.readouterr().err.splitlines() if "no object" in line]
    assert ["flat" in line for line in warned] == [True] * 6


def test_a_dead_scheduler_is_reported(batch):
    pytest.importorskip("distributed", reason="needs the dask extra")
    dask = [sys.executable, "-m", "dask"]
    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--scheduler-file", "scheduler.json"]
    processes = [
        subprocess.Popen([*dask, *words, *flags], stderr=subprocess.DEVNULL)
        for words in (["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"])
    ]
    try:
        file = Path("scheduler.json")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        command = [sys.executable, "-m", "segkit", "segment", batch[0], "-o", "out", "--scheduler"]
        command.append(json.loads(file.read_text())["address"])
        processes.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        wait_for_masks()
        processes[0].kill()
        assert "the scheduler has died" in processes[-1].communicate(timeout=90)[1]
        assert processes[-1].returncode != 0
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_task_that_fails_once_on_dask_is_really_run_again(client, tmp_path):
    def fails_once(flag):
        if not flag.exists():
            flag.touch()
            raise OSError("a passing fault")
        return "done"

    workers = Workers(client.get_executor())
    assert list(workers.map(fails_once, [(tmp_path / "failed",)], 1, "")) == ["done"]
