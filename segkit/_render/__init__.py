"""Overlays and cut-outs. Nothing here changes a mask."""
