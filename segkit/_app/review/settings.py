"""The user's choices for a folder. They are kept in its hidden folder, as web.json."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..._core.label_colours import as_rgb
from ..._io.write import write
from ..._render.style import as_style

_VERSION = 1
# The output grows without bound as the margin nears half of its side.
_MAX_MARGIN = 30


@dataclass(frozen=True)
class Style:
    """The options of `Segmentation.cutout`. A background cannot name a file."""

    hard: bool = False
    shrink: float = 0
    feather: float = 0
    shadow: float = 0
    crop: bool = False
    # In per cent of the output's side.
    margin: float = 0
    canvas: tuple[int, int] | None = None
    # A colour, "blur", or nothing.
    background: str = ""
    format: Literal["png", "webp", "jpg", "tif"] = "png"

    def options(self) -> dict[str, Any]:
        """Check the options, and return those that are set, as a batch records them."""
        if not 0 <= self.margin <= _MAX_MARGIN:
            raise ValueError(f"the margin must be from 0 to {_MAX_MARGIN} per cent")
        options = {name: value for name, value in asdict(self).items() if value}
        if self.crop or self.canvas:
            options |= {"margin": f"{self.margin:g}%"} if self.margin else {}
        else:
            options.pop("margin", None)
        if self.background not in ("", "blur"):
            options["background"] = f"#{bytes(as_rgb(self.background, 'background')).hex()}"
        elif self.format == "jpg" and not self.background:
            options["background"] = "#ffffff"
        del options["format"]
        as_style(**{name: value for name, value in options.items() if name != "hard"})
        return dict(json.loads(json.dumps(options)))


@dataclass(frozen=True)
class Settings:
    # The model for each mode. With none, it is that of the command line.
    models: dict[str, str] = field(default_factory=dict)
    classes: list[str] = field(default_factory=list)
    style: Style = Style()

    @classmethod
    def read(cls, path: Path) -> "Settings":
        if not path.exists():
            return cls()
        try:
            stored = json.loads(path.read_bytes())
            if stored["version"] <= _VERSION:
                (style := Style(**stored["style"])).options()
                return cls(dict(stored["models"]), [*map(str, stored["classes"])], style)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise ValueError(f"{path} is damaged; remove it to get the default settings") from None
        raise ValueError(f"{path} is from a newer segkit; upgrade to read it")

    def write(self, path: Path) -> None:
        write(path, json.dumps({"version": _VERSION} | asdict(self), indent=1).encode())
