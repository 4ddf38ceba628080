"""Photographs, TIFF and NumPy files."""
