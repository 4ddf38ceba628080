"""Time an update after one more stroke, as in the editor, against a first call of segment."""

import numpy as np
from common import arguments, cases, header, row, timed

import segkit


def main() -> None:
    data = arguments(__doc__).parse_args().data
    header("Prompt before the stroke", "First call", "Update", "Update / first call")
    for kind in ("box", "seeds"):
        times = []
        for case in cases(data, "grabcut", kind):
            first, first_seconds = timed(segkit.segment, case.image, **case.prompt)
            segmenter = segkit.Segmenter(case.image)
            segmenter.segment(**case.prompt)

            # A short background stroke through the middle of what was found.
            seeds = case.prompt.get("seeds", np.zeros_like(case.truth)).copy()
            found = np.argwhere(first.mask)
            top, left = found[len(found) // 2]
            seeds[top : top + 5, left : left + 30] = 2
            _, seconds = timed(segmenter.segment, **{**case.prompt, "seeds": seeds})
            times.append((first_seconds, seconds))
        before, update = np.mean(times, axis=0)
        row(kind, f"{before:.3f} s", f"{update:.3f} s", f"{update / before:.2f}")


if __name__ == "__main__":
    main()
