"""Small ONNX networks for tests, which are built node by node."""

import numpy as np
import pytest

onnx = pytest.importorskip("onnx", reason="needs the test extra")
node = onnx.helper.make_node


def port(name, shape, dtype=np.float32):
    kind = onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    return onnx.helper.make_tensor_value_info(name, kind, shape)


def save(path, nodes, inputs, outputs, **constants):
    tensors = [onnx.numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    graph = onnx.helper.make_graph(nodes, "test", inputs, outputs, tensors)
    opsets = [onnx.helper.make_opsetid("", 17)]
    onnx.save(onnx.helper.make_model(graph, opset_imports=opsets, ir_version=8), path)
    return path


def constant(path, *maps, inputs=((1, 3, 64, 64),), dtype=np.float32):
    """Save a network that gives these outputs for any image."""
    values = {f"map{n}": np.asarray(one, getattr(one, "dtype", None)) for n, one in enumerate(maps)}
    values = {k: v.astype(np.float32) if v.dtype == float else v for k, v in values.items()}
    nodes = [node("Identity", [name], [f"out{n}"]) for n, name in enumerate(values)]
    outputs = [port(f"out{n}", one.shape, one.dtype) for n, one in enumerate(values.values())]
    inputs = [port(f"in{n}", shape, dtype) for n, shape in enumerate(inputs)]
    return save(path, nodes, inputs, outputs, **values)


def bright(path, shape=(1, 3, 96, 96), dtype=np.float32, axis=1, level=0.45, last="Identity"):
    """Save a network whose logit is positive where the channels' mean is above `level`."""
    nodes = [
        node("Cast", ["image"], ["floats"], to=onnx.TensorProto.FLOAT),
        node("ReduceMean", ["floats"], ["grey"], axes=[axis]),
        node("Sub", ["grey", "level"], ["above"]),
        node("Mul", ["above", "gain"], ["logits"]),
        node(last, ["logits"], ["map"]),
    ]
    values = {"level": np.float32(level), "gain": np.float32(15 / level)}
    return save(path, nodes, [port("image", shape, dtype)], [port("map", None)], **values)
