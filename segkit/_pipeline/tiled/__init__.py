"""Segment images too large for one cut: first a downsampled copy, then full-resolution tiles."""
