"""Zarr and OME-Zarr stores, which need the zarr extra."""
