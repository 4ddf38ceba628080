"""Run a real `segkit serve` on loopback, for the tests and the benchmark."""

import os
import re
import secrets
import signal
import subprocess
import sys
import tempfile
import time

import psutil


class Server:
    """``with Server(folder, "-o", output) as server:`` gives `url`, `token`, `link` and `headers`.

    A restart keeps the port and the token, so that an open page can go on.
    """

    def __init__(self, *arguments, env=None, cwd=None):
        self._arguments, self._cwd = [*map(str, arguments)], cwd
        self._env = {"SEGKIT_TOKEN": secrets.token_hex(16), **(env or {})}
        self.port, self.process, self._log = 0, None, None

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.stop()
        self._log.close()

    def start(self):
        if self._log is not None:
            self._log.close()
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115
        command = [
            sys.executable,
            "-m",
            "segkit",
            "serve",
            "--no-browser",
            "--port",
            str(self.port),
        ]
        self.process = subprocess.Popen(
            [*command, *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            env=os.environ | self._env,
            cwd=self._cwd,
        )
        try:
            wait_until(lambda: "Ctrl-C" in self.output or self.process.poll() is not None)
            found = re.search(r"(http://\S+:(\d+))/\?token=(\S+)", self.output)
            assert found, f"the server did not start:\n{self.output}"
        except BaseException:
            self.kill()
            raise
        self.link, self.url, self.port, self.token = found[0], found[1], int(found[2]), found[3]
        self.headers = {"Authorization": f"Bearer {self.token}"}
        return self

    @property
    def output(self):
        """All that it has printed since it last started."""
        with open(self._log.name, encoding="utf-8", errors="replace") as file:
            return file.read()

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, how=signal.SIGTERM):
        """Ask it to stop, and return its exit code."""
        self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.kill()

    def kill(self):
        """End it at once, as a crash would."""
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        return self.start()


def wait_until(condition, seconds=60, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(pause)
    return value
