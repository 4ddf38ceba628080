"""How soon the editor shows a 12-megapixel photograph, and a preview. Needs Qt and a display."""

import math
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import Case, arguments, cases, header, row, timed
from measures import iou
from PIL import ExifTags, Image, ImageOps
from scipy import ndimage

PHOTOGRAPHS = ["flower", "banana1", "llama"]


def open_window(image: Path | np.ndarray, **prompt: object) -> tuple:
    """Return the editor, and the seconds from the first import to the image on the screen."""
    start = time.perf_counter()
    import matplotlib

    import segkit

    matplotlib.use("qtagg")
    from matplotlib import pyplot

    pyplot.show = lambda: None  # The benchmark runs the event loop itself.
    editor, drawn = segkit.edit(image, **prompt), []
    editor.figure.canvas.mpl_connect("draw_event", drawn.append)
    editor.figure.show()
    run_until(editor, lambda: bool(drawn))
    return editor, time.perf_counter() - start


def run_until(editor: object, condition: Callable[[], bool]) -> float:
    """Handle events. Return the longest time for which none was handled."""
    longest = 0.0
    while not condition():
        time.sleep(0.001)
        longest = max(longest, timed(editor.figure.canvas.flush_events)[1])
    return longest


def opening(tiny: Path, large: Path) -> tuple[float, ...]:
    """Return the seconds of Pillow's decoding and its decoder, of start-up, and what size adds."""

    def seconds(path: Path) -> float:
        editor, taken = open_window(path)
        editor.figure.canvas.manager.destroy()
        return taken

    # Start-up varies by more than the rest takes, so the rest is timed in a process that is warm.
    start_up = seconds(tiny)
    decodings = (
        (lambda: np.asarray(ImageOps.exif_transpose(Image.open(large)))),
        lambda: Image.open(large).load(),
    )
    runs = [
        [*(timed(way)[1] for way in decodings), seconds(large) - seconds(tiny)] for _ in range(9)
    ]
    decoding, decoder, added = np.median(runs, axis=0)
    return decoding, decoder, start_up, added


def strokes(path: Path, box: list[int], places: np.ndarray, small: Case) -> np.ndarray:
    """Time each stroke, from the button's release until its preview and its mask are drawn."""
    editor, _ = open_window(path, box=box)
    from matplotlib.backend_bases import KeyEvent, MouseEvent

    import segkit

    canvas, ax = editor.figure.canvas, editor.figure.axes[0]
    shown, blit = [], canvas.blit
    canvas.blit = lambda area: (blit(area), shown.append(ax.get_title()))

    def send(kind: type, name: str, *details: object) -> None:
        canvas.callbacks.process(name, kind(name, canvas, *details))

    def wait_for(word: str) -> float:
        return run_until(editor, lambda: bool(shown) and word in shown[-1])

    wait_for("proven")
    send(KeyEvent, "key_press_event", "2")
    segkit.segment(small.image, **small.prompt)
    runs = []
    for place in places:
        start, end = (ax.transData.transform(place[::-1] + way) for way in (-30, 30))
        send(MouseEvent, "button_press_event", *start, 1)
        shown.clear()
        run_until(editor, lambda: bool(shown))
        began = time.perf_counter()
        _, release = timed(send, MouseEvent, "button_release_event", *end, 1)
        pause, preview = wait_for("preview"), time.perf_counter() - began
        pause, full = max(release, pause, wait_for("proven")), time.perf_counter() - began
        runs.append((timed(segkit.segment, small.image, **small.prompt)[1], preview, full, pause))
    send(KeyEvent, "key_press_event", "ctrl+s")
    canvas.manager.destroy()
    return np.median(runs, axis=0)


def agreement(case: Case) -> float:
    from segkit._app.editing.solver import Solver, SolverInput
    from segkit._core.image import as_image
    from segkit._core.sparse_prompt import SparsePrompt

    case = case.scaled(math.sqrt(12e6 / case.truth.size))
    source, blank = SolverInput(as_image(case.image)), np.zeros_like(case.truth)
    prompt = SparsePrompt.from_seeds(
        case.prompt.get("seeds", blank.astype(np.uint8)), case.prompt.get("box")
    )
    preview, full = (Solver(source, quick).solve(prompt) for quick in (True, False))
    return iou(preview.at_full_size(blank.shape) > 0, full.labels * np.uint8(255))


def in_new_process(function: Callable, *given: object) -> object:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *given).result()


def main() -> None:
    data = arguments(__doc__).parse_args().data
    originals = {case.name: case for case in cases(data, "grabcut", "box")}
    rng, updates = np.random.default_rng(0), []
    header(
        "Photograph",
        "Decoding",
        "JPEG only",
        "Start-up",
        "Extra time",
        "That / decoding",
        "That / JPEG only",
    )
    for name in PHOTOGRAPHS:
        large, small = (
            originals[name].scaled(math.sqrt(pixels / originals[name].truth.size))
            for pixels in (12e6, 0.3e6)
        )
        with tempfile.TemporaryDirectory() as folder:
            path, tiny = Path(folder, "large.jpg"), Path(folder, "tiny.jpg")
            grainy = large.image.clip(0, 248) + rng.integers(0, 8, large.image.shape, np.uint8)
            # As a phone stores it: on its side, with a note to turn it.
            exif = Image.Exif()
            exif[ExifTags.Base.Orientation] = 6
            Image.fromarray(np.rot90(grainy)).save(path, quality=92, exif=exif)
            Image.fromarray(small.image[::10, ::10]).save(tiny)
            decoding, decoder, _, added = times = in_new_process(opening, tiny, path)
            row(
                name,
                *(f"{seconds:.2f} s" for seconds in times),
                f"{added / decoding:.1f}",
                f"{added / decoder:.1f}",
            )

            inside = np.argwhere(ndimage.minimum_filter(large.truth[::10, ::10], 15) == 255) * 10
            places = rng.choice(inside, 9)
            updates.append(
                (name, in_new_process(strokes, path, large.prompt["box"], places, small))
            )
    print()
    titles = "`segment` at 0.3 megapixels", "Preview", "Preview / that", "Full-size mask"
    header("Photograph", *titles, "Longest pause")
    for name, (peer, preview, full, pause) in updates:
        shares = f"{peer:.3f} s", f"{preview:.3f} s", f"{preview / peer:.2f}"
        row(name, *shares, f"{full:.1f} s", f"{pause:.3f} s")
    print()
    header("Prompt", "Preview's IoU with the full-size mask: median", "Mean", "Least")
    for kind in ("box", "seeds"):
        scores = [agreement(case) for case in list(cases(data, "grabcut", kind))[::3]]
        row(kind, *(f"{pick(scores):.3f}" for pick in (np.median, np.mean, np.min)))


if __name__ == "__main__":
    main()
