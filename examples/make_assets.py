"""Draw the manual's pictures from scikit-image's samples, into ./assets or a folder you name."""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from skimage import data

import segkit
from segkit._solver.chords import chords
from segkit._solver.cover import cover

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "assets")
folder.mkdir(exist_ok=True)


def row(name: str, results: dict[str, segkit.Segmentation]) -> None:
    widths = [result.mask.shape[1] / result.mask.shape[0] for result in results.values()]
    figure, axes = pyplot.subplots(
        1, len(widths), figsize=(3 * sum(widths), 3.4), width_ratios=widths, layout="constrained"
    )
    for ax, (title, result) in zip(axes, results.items(), strict=True):
        segkit.plot.overlay(result, ax=ax).set_title(f"{title}: ratio {result.ratio:.4f}")
    figure.savefig(folder / name, pil_kwargs={"quality": 88})


seeds = np.zeros((512, 512), int)
seeds[50:480, 222:228] = seeds[330:336, 70:300] = 1
seeds[30:230, 60:66] = seeds[30:500, 430:436] = 2
row(
    "prompts.jpg",
    {
        "no prompt": segkit.segment(data.coffee()),
        "seeds": segkit.segment(data.astronaut(), seeds=seeds),
        "a box": segkit.segment(data.coins(), box=(10, 295, 80, 370)),
    },
)
row(
    "limits.jpg",
    {
        "no prompt, cat": segkit.segment(data.chelsea()),
        "no prompt, rocket": segkit.segment(data.rocket()),
        "a box": segkit.segment(data.rocket(), box=(120, 295, 415, 350)),
    },
)
segkit.plot.panels(segkit.segment(data.coffee())).savefig(folder / "stages.jpg")

size, counts = 40, np.arange(41)
family, penalty = segkit.Sets([range(size)])._family, segkit.penalties.clique(counts, size)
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
print(f"wrote the pictures to {folder}")
