"""Minimise graph-cut energies and certify the result. It knows no images. Start at `minimize`."""
