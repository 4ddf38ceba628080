"""Clicks and strokes that correct a mask locally, with any model. Start at `replay`."""
