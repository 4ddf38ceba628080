"""Run a model on every tile of an image that is too large for memory."""
