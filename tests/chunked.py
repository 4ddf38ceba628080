"""A chunked array that needs no extra, so that a stored pickle depends on no version of Zarr."""


class Chunked:
    def __init__(self, values):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.chunks = values.shape

    def __getitem__(self, key):
        return self.values[key]
