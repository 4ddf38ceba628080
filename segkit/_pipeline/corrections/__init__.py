"""Marks that correct a mask near themselves, with any model. Start at `replay`."""
