"""Draw the manual's images from scikit-image's samples, into ./assets or a folder you name."""

import contextlib
import re
import runpy
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from PIL import Image
from skimage import data

import segkit
from segkit._solver.cover import cover
from segkit._solver.lower_bound import chords
from segkit._solver.problem import terms_of

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "assets")
folder.mkdir(exist_ok=True)


def row(name: str, results: dict[str, Any], height: float = 3) -> None:
    widths = [height * r.image.shape[1] / r.image.shape[0] for r in results.values()]
    figure = pyplot.figure(figsize=(sum(widths), height + 0.4), layout="constrained")
    axes = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for ax, (title, result) in zip(axes, results.items(), strict=True):
        segkit.plot.overlay(result, ax=ax).set_title(title)
    figure.savefig(folder / name, pil_kwargs={"quality": 88})


def run_page(name: str) -> dict[str, Any]:
    """Run a page's own code, so that its images cannot drift from it."""
    text = Path(__file__).with_name(name).read_text("utf-8")
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec("".join(re.findall("```python dino\n(.*?)```", text, re.DOTALL)), names)
    return names


tutorial = run_page("tutorial.md")
row("tutorial-first.jpg", {"no prompt": tutorial["result"]}, height=4)
row("tutorial-wrong.jpg", {"no prompt": tutorial["wrong"]}, height=4)
tutorial["figure"].savefig(folder / "tutorial-boxed.jpg", bbox_inches="tight")
figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 4.4), layout="constrained")
segkit.plot.overlay(tutorial["corrected"], ax=left).set_title("two strokes")
right.imshow(tutorial["corrected"].cutout(background="green"))
right.set_title("the cut-out")
right.set_axis_off()
figure.savefig(folder / "tutorial-corrected.jpg", pil_kwargs={"quality": 88})

row(
    "prompts.jpg",
    {
        "no prompt": segkit.segment(data.coffee(), model="dino"),
        "a box": segkit.segment(data.astronaut(), model="dino", box=(10, 15, 512, 370)),
        "a click": segkit.segment(data.coins(), model="dino", points=[(45, 335)]),
    },
)
row(
    "limits.jpg",
    {
        "no prompt, cat": segkit.segment(data.chelsea(), model="colour"),
        "no prompt, rocket": segkit.segment(data.rocket(), model="colour"),
        "a box": segkit.segment(data.rocket(), box=(120, 295, 415, 350), model="colour"),
    },
)
portrait = segkit.segment(data.astronaut(), model="dino", box=(10, 20, 512, 370))
views = [portrait.image, *(portrait.cutout(background=colour) for colour in ("black", "white"))]
detail = np.hstack([view[:290, 90:360] for view in views])
Image.fromarray(detail).save(folder / "cutout.jpg", quality=92, subsampling=0)

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    example = runpy.run_path(str(EXAMPLES / "several_labels.py"))
row("labels.jpg", {"a stroke or two on each of six things": example["result"]}, height=4)

row("objects.jpg", {"no prompt": segkit.objects(data.coins())}, height=5)

top, rest = data.coins()[:95], data.coins()[95:]
taught = segkit.segment(top, probability=segkit.objects(top).labels > 0)
learned = segkit.fit([top], [taught.mask], features="filters")
figure, axes = pyplot.subplots(2, figsize=(5, 4.6), height_ratios=[95, 208], layout="constrained")
segkit.plot.overlay(taught, ax=axes[0]).set_title("The example")
segkit.plot.overlay(segkit.segment(rest, model=learned), ax=axes[1]).set_title("The rest")
figure.savefig(folder / "learning.jpg", pil_kwargs={"quality": 88})

clip = run_page("video.md")
figure, axes = pyplot.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, number in zip(axes, (0, 2, 4), strict=True):
    labels = np.ma.masked_equal(clip["result"].labels[number], 0)
    ax.imshow(clip["frames"][number], cmap="gray")
    ax.imshow(labels, cmap="Set1", vmin=1, vmax=9, alpha=0.6, interpolation="nearest")
    ax.set_title(f"frame {number}")
    ax.set_axis_off()
figure.savefig(folder / "video.jpg", pil_kwargs={"quality": 88})

segkit.plot.panels(segkit.segment(data.coffee(), model="colour")).savefig(folder / "stages.jpg")

size, counts = 40, np.arange(41)
(family,) = terms_of(segkit.Problem(np.zeros(size), sets=segkit.Sets([range(size)]))).families
penalty = segkit.penalties.clique(counts, size)
figure, ax = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
ax.fill_between(counts, penalty, 1.25 * penalty, color="0.92", label="up to 1 + eps = 1.25 times")
ax.plot(counts, penalty, "k.", label="the penalty")
for label, lines in {
    "the cover, above it": cover(family, 0.25),
    "chords through 7 and 20, below it": chords(family, np.array([[7, 20]])),
}.items():
    ax.plot(counts, [lines(np.array([count]))[0] for count in counts], label=label)
ax.set(xlabel="object pixels in a region of 40", ylabel="cost")
ax.legend(loc="lower center", frameon=False)
figure.savefig(folder / "cover.png")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
pixels, hubs = [(column, 0) for column in range(6)], [(1, 2), (4, 2)]
arcs = [(pixel, hubs[0], "C0") for pixel in pixels] + [(hubs[1], pixel, "C1") for pixel in pixels]
for tail, head, colour in [*arcs, (*hubs, "k")]:
    arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 12, "shrinkB": 12}
    left.annotate("", head, tail, arrowprops=arrow)
left.scatter(*np.transpose(pixels + hubs), s=400, c=["0.8"] * 6 + ["w"] * 2, edgecolors="k")
for place, text, colour in [
    ((-0.1, 1.1), "1 each", "C0"),
    ((5.1, 1.1), "1 each", "C1"),
    ((2.5, 2.15), "b = 2", "k"),
    ((2.5, -0.5), "the 6 pixels of a region", "k"),
]:
    left.text(*place, text, color=colour, ha="center")
left.set(xlim=(-0.7, 5.7), ylim=(-0.7, 2.6))
left.set_axis_off()
counts = np.arange(7)
right.plot(counts, counts, "C0--", label="cut the x arcs in")
right.plot(counts, 6 - counts, "C1--", label="cut the 6 - x arcs out")
right.plot(counts, np.full(7, 2), "k--", label="cut the middle arc")
right.plot(counts, np.minimum(np.minimum(counts, 6 - counts), 2), "ko-", label="the cheapest")
right.set(xlabel="x, the object pixels", ylabel="cost")
right.legend(loc="upper center", frameon=False)
figure.savefig(folder / "gadget.png")
print(f"wrote the images to {folder}")
