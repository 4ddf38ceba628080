"""Checks on the steps of a certificate. They forgive rounding, and nothing else."""

# A sum of many terms may be out by this share of their sizes.
_FORGIVEN = 1e-9


def require_order(low: float, high: float, scale: float, claim: str) -> None:
    """Raise unless ``low <= high``, where both were added up from terms of `scale` in all."""
    if not low <= high + _FORGIVEN * scale + 1e-300:
        raise RuntimeError(
            f"the certificate failed its own check that {claim} ({low:.17g} > {high:.17g}); "
            "this is a bug in segkit or PyMaxflow, so please report it with the input"
        )


def certificate(energy: float, bound: float, promise: float, scale: float) -> tuple[float, float]:
    """Check a lower bound against the ratio that was promised. Return the bound and its ratio."""
    require_order(bound, energy, scale, "the lower bound is at most the energy")
    require_order(energy / promise, bound, scale, f"the ratio is at most {promise:g}")
    bound = min(max(bound, energy / promise), energy)
    return bound, min(energy / bound, promise) if bound else 1.0
