"""How soon the web app answers a click and an eraser. It needs Chromium and the dev extra."""

import math
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import Case, arguments, cases, header, row, timed
from PIL import Image
from scipy import ndimage

import segkit

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browsing import Tab, chromium, visit
from serving import Server

PHOTOGRAPHS = ["flower", "llama"]
ROUNDS = 3
# The page keeps the time, as Playwright's own messages take longer than a frame.
WATCH_MODEL = """async () => {
  const frame = () => new Promise(requestAnimationFrame);
  const text = () => document.querySelector(".badge.working").textContent;
  const click = await new Promise((done) => addEventListener("pointerup", done, { once: true }));
  while (!/working|preview/.test(text())) await frame();
  while (/working/.test(text())) await frame();
  return (performance.now() - click.timeStamp) / 1000;
}"""
WATCH_PAINT = """async () => {
  const canvas = document.querySelector(".stage canvas");
  const { left, top } = canvas.getBoundingClientRect();
  const press = await new Promise((done) => addEventListener("pointerdown", done, { once: true }));
  const place = [press.x - left, press.y - top, 1, 1];
  const pixel = () => canvas.getContext("2d").getImageData(...place).data.join();
  const before = pixel();
  while (pixel() === before) await new Promise(requestAnimationFrame);
  const isBusy = /working|preview/.test(document.querySelector(".badge.working").textContent);
  return [(performance.now() - press.timeStamp) / 1000, isBusy];
}"""


def watched(tab: Tab, script: str, point: np.ndarray) -> Any:
    tab.page.evaluate(f"window.times = null; void ({script})().then((x) => (window.times = x))")
    tab.draw(point)
    tab.page.wait_for_function("() => window.times", polling=20, timeout=20_000)
    return tab.page.evaluate("window.times")


def settle(tab: Tab) -> None:
    """Let the saving and the cut-out's preview end, as they do while a user looks at the mask."""
    tab.wait_until_saved()
    tab.page.locator(".preview.is-stale").wait_for(state="detached")


def measure(tab: Tab, case: Case, model: str) -> None:
    truth, rng = case.truth[::10, ::10], np.random.default_rng(0)
    inside = rng.choice(np.argwhere(ndimage.minimum_filter(truth, 15) == 255), ROUNDS + 1) * 10
    outside = rng.choice(np.argwhere(ndimage.maximum_filter(truth, 31) == 0), ROUNDS + 1) * 10
    runs = []
    for point, other in zip(inside, outside, strict=True):
        _, peer = timed(segkit.segment, case.image, points=[point], model=model)
        tab.press("1")
        start = time.perf_counter()
        first = watched(tab, WATCH_MODEL, point)
        tab.wait_until_saved()
        saved = time.perf_counter() - start
        settle(tab)
        second = watched(tab, WATCH_MODEL, other)
        # The first click is surely in the mask, so the eraser changes the picture there.
        tab.press("5")
        runs.append([peer, first, second, saved, *watched(tab, WATCH_PAINT, point + 8)])
        tab.button("Clear").click()
        settle(tab)
    # The first round warms the image.
    peer, first, second, saved, paint, _ = np.median(runs[1:], axis=0)
    clicks = (f"{seconds:.2f} s ({seconds / peer:.2f})" for seconds in (first, second))
    busy = f"{sum(run[-1] for run in runs[1:])} of {ROUNDS}"
    row(case.name, model, f"{peer:.2f} s", *clicks, f"{saved:.1f} s", f"{paint:.3f} s", busy)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--models", nargs="+", default=["dino", "colour"])
    parser.add_argument("--photographs", nargs="+", default=PHOTOGRAPHS)
    given = parser.parse_args()
    originals = {case.name: case for case in cases(given.data, "grabcut", "box")}
    titles = "`segment`", "First click", "Second click", "Saved", "Eraser", "Model was busy"
    header("Photograph", "Model", *titles)
    with chromium() as browser:
        for model in given.models:
            for name in given.photographs:
                case = originals[name].scaled(math.sqrt(12e6 / originals[name].truth.size))
                with tempfile.TemporaryDirectory() as folder:
                    Image.fromarray(case.image).save(Path(folder, "photo.jpg"), quality=95)
                    with Server(folder, "--model", model) as server, visit(browser, server) as tab:
                        tab.edit("photo.jpg", case.truth.shape)
                        tab.wait_until_saved()
                        tab.button("Clear").click()
                        settle(tab)
                        measure(tab, case, model)


if __name__ == "__main__":
    main()
