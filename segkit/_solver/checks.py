"""Run-time checks on the inequalities behind a certificate. They allow only for rounding error."""

# The rounding error allowed in a sum, as a fraction of the total magnitude of its terms.
_TOLERANCE = 1e-9


def require_order(low: float, high: float, scale: float, statement: str) -> None:
    """Raise unless ``low <= high``. `scale` is the total magnitude of the terms in both sums."""
    if not low <= high + _TOLERANCE * scale + 1e-300:
        raise RuntimeError(
            f"the certificate failed its own check that {statement} ({low:.17g} > {high:.17g}); "
            "this is a bug in segkit or PyMaxflow, so please report it with the input"
        )


def certificate(energy: float, bound: float, max_ratio: float, scale: float) -> tuple[float, float]:
    """Check a lower bound against the guaranteed ratio. Return the bound and the proven ratio."""
    require_order(bound, energy, scale, "the lower bound is at most the energy")
    require_order(energy / max_ratio, bound, scale, f"the ratio is at most {max_ratio:g}")
    bound = min(max(bound, energy / max_ratio), energy)
    return bound, min(energy / bound, max_ratio) if bound else 1.0
