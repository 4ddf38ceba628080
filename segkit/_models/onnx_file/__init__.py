"""A user's own network in an ONNX file, as a model. Start at `OnnxModel`."""
