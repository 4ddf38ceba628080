"""Warn if the images of a batch give different labels to one colour of stroke, or the reverse."""

from pathlib import Path

# JPEG compression and soft brushes change an 8-bit channel of a stroke by up to this much.
_TOLERANCE = 24


class InkChecker:
    def __init__(self) -> None:
        # Each label and colour that has been seen, and the first image that had it.
        self._seen: dict[tuple[int, str], Path] = {}

    def check(self, image: Path, colours: dict[int, str]) -> list[str]:
        """Compare an image's stroke colours with the earlier ones. Report each conflict once."""
        found = []
        for label, colour in colours.items():
            if (label, colour) in self._seen:
                continue
            for (other, its_colour), where in self._seen.items():
                if where != image and (label == other) != _are_alike(colour, its_colour):
                    found.append(
                        f"the ink {colour} is label {label} here, but {its_colour} is label "
                        f"{other} in {where}; say which ink is which label with --inks"
                    )
                    break
            self._seen[label, colour] = image
        return found


def _are_alike(first: str, second: str) -> bool:
    pairs = zip(bytes.fromhex(first[1:]), bytes.fromhex(second[1:]), strict=True)
    return max(abs(a - b) for a, b in pairs) <= _TOLERANCE
