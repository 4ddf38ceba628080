"""Units of length, with the spellings that file formats use."""

_PREFIXES = {"femto": -15, "pico": -12, "nano": -9, "micro": -6, "milli": -3, "centi": -2}
_PREFIXES |= {"deci": -1, "": 0, "hecto": 2, "kilo": 3}
_SYMBOLS = {"fm": -15, "pm": -12, "nm": -9, "mm": -3, "cm": -2, "dm": -1, "m": 0, "hm": 2, "km": 3}

MICROMETRES = {
    **{symbol: 10.0 ** (power + 6) for symbol, power in _SYMBOLS.items()},
    **{f"{prefix}meter": 10.0 ** (power + 6) for prefix, power in _PREFIXES.items()},
    **dict.fromkeys(["um", "\u00b5m", "\u03bcm", "\\u00B5m", "micron", "microns"], 1.0),
    **dict.fromkeys(["\u00c5", "\u212b", "\\u00C5", "angstrom"], 1e-4),
    **{"inch": 25_400.0, "in": 25_400.0, "foot": 304_800.0, "yard": 914_400.0},
    "US survey foot": 1e6 * 1200 / 3937,
}


def factor(unit: str | None, into: str | None) -> float:
    """Return the size of `unit` in the unit `into`, or 1 if either is unknown."""
    known = unit in MICROMETRES and into in MICROMETRES
    return MICROMETRES[str(unit)] / MICROMETRES[str(into)] if known else 1.0
