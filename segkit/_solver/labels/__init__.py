"""Minimise multi-label (Potts) energies by repeated binary cuts. Start at `minimize`."""
