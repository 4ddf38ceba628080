"""Mean IoU and time on the cardiac MRI volumes, against random_walker with three betas."""

from functools import partial

import numpy as np
from common import Case, arguments, header, row, timed, walker

import segkit


def main() -> None:
    data = arguments(__doc__).parse_args().data
    volumes = []
    for path in sorted((data / "acdc").glob("*.npz")):
        with np.load(path) as file:
            prompt = {"seeds": file["seeds"], "spacing": (6, 1, 1)}
            volumes.append(Case(path.stem, file["image"], 255 * file["truth"], prompt))

    methods = {"segkit": lambda image, **prompt: segkit.segment(image, **prompt).mask}
    methods |= {f"random_walker, beta={b}": partial(walker, beta=b) for b in (130, 1000, 5000)}
    header("Method", "Mean IoU", "Time a volume")
    for name, method in methods.items():
        runs = [(case, *timed(method, case.image, **case.prompt)) for case in volumes]
        score, seconds = np.mean([(case.iou(mask), time) for case, mask, time in runs], axis=0)
        row(name, f"{score:.3f}", f"{seconds:.2f} s")


if __name__ == "__main__":
    main()
