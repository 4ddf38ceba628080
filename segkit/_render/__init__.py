"""Overlays, alpha mattes and cut-outs. Nothing here changes a mask."""
