"""The napari plugin. Only napari imports it."""
