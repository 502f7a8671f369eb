import re
import sys

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper

from falsbench.errors import InputError
from falsbench.formulas.expression import const

MODEL = "variables: [x]\nnetworks: {net: {file: net.onnx}}\nflow: {x: 0}\ninit: x == 0\n"


def node(operator, *operands, **settings):
    """In a chain: `_` is the result before, a tuple a tensor of that shape, and a list whole numbers."""
    return operator, operands or ("_",), settings


def network(shape, *chain):
    rng, nodes, tensors = np.random.default_rng(0), [], []
    for k, (operator, operands, settings) in enumerate(chain):
        names = [
            f"v{k}" if each == "_" else each if isinstance(each, str) else f"c{k}_{j}"
            for j, each in enumerate(operands)
        ]
        for name, each in zip(names, operands, strict=True):
            if isinstance(each, tuple):
                values = rng.uniform(-1 if len(each) > 1 else 0.2, 1, each)
                tensors.append(numpy_helper.from_array(values.astype(np.float32), name))
            elif not isinstance(each, str):
                tensors.append(numpy_helper.from_array(np.array(each, np.int64), name))
        nodes.append(helper.make_node(operator, names, [f"v{k + 1}"], **settings))
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, size)]
        for name, size in (("v0", shape), (f"v{len(chain)}", None))
    ]
    graph = helper.make_graph(nodes, "net", *ends, tensors)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 14)])


EXPORTS = {
    "pytorch": network(
        [1, 3],
        *(node("Gemm", "_", (5, 3), (5,), transB=1), node("Relu")),
        *(node("Gemm", "_", (5, 4), (4,), alpha=0.5, beta=2.0), node("Tanh")),
        node("Gemm", "_", (2, 4), transB=1),
    ),
    "pytorch with view": network(
        ["batch", 1, 3],
        *(
            node("Shape"),
            node("Gather", "_", 0),
            node("Unsqueeze", "_", [0]),
            node("Concat", "_", [-1], axis=0),
        ),
        *(node("Reshape", "v0", "_"), node("Gemm", "_", (2, 3), (2,), transB=1), node("Sigmoid")),
    ),
    "pytorch without a batch": network(
        [3], node("MatMul", "_", (3, 4)), node("Add", (4,), "_"), node("Tanh")
    ),
    "keras": network(
        ["batch", 3],
        *(node("Cast", to=1), node("Sub", "_", (3,)), node("Div", "_", (3,))),
        *(node("MatMul", "_", (3, 4)), node("Add", "_", (4,)), node("Sigmoid"), node("Dropout")),
        node("BatchNormalization", "_", (4,), (4,), (4,), (4,)),
        *(node("MatMul", "_", (4, 1)), node("Tanh"), node("Mul", (1,), "_"), node("Identity")),
    ),
    "matlab": network(
        [1, 1, 1, 3],
        *(node("Sub", "_", (1, 1, 1, 3)), node("Conv", "_", (4, 1, 1, 3), (4,), pads=[0] * 4), node("Relu")),
        *(node("Conv", "_", (2, 4, 1, 1), (2,)), node("Flatten")),
    ),
    "columns": network(
        [1, 3],
        node("Transpose"),
        node("MatMul", (2, 3), "_"),
        node("Squeeze", "_", [1]),
        node("Sub", (2,), "_"),
    ),
}


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("export", EXPORTS)
def test_values_are_those_of_onnxruntime(export, apart, tmp_path, load_text):
    saved = EXPORTS[export].SerializeToString()
    onnx.save(
        onnx.load_from_string(saved), tmp_path / "net.onnx", save_as_external_data=apart, size_threshold=0
    )
    ours, theirs = load_text(MODEL).functions["net"], onnxruntime.InferenceSession(saved)
    shape = [1 if size == "batch" else size for size in theirs.get_inputs()[0].shape]
    for point in np.random.default_rng(1).normal(size=(5, 3)).astype(np.float32):
        expected = theirs.run(None, {"v0": point.reshape(shape)})[0].ravel()
        assert [output.data for output in ours(list(map(const, point)))] == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            network([1, 3], node("LeakyRelu"), node("Softmax")),
            "the operator LeakyRelu, Softmax cannot be read",
        ),
        (network([1, 3], node("Relu", domain="com.mathworks")), "com.mathworks.Relu"),
        (network([1, 1, 1, 3], node("Conv", "_", (1, 1, 1, 2))), "Conv: a convolution can be read only"),
        (network([1, 3], node("Relu"), node("Add", "_", "v0")), "Add: it joins two branches"),
        (network([1, 3], node("Mul", "_", "_")), "Mul: it must be linear"),
        (network([1, 3], node("Div", (3,), "_")), "Div: it must be linear"),
        (network([1, 3], node("Cast", to=7)), "Cast: it rounds values"),
        (network([1, 3], node("MatMul", "_", (4, 4))), "MatMul: its operands do not fit"),
        (network([1, "n"], node("Relu")), "size of the input is not stated"),
        (network([1, 10**6], node("Relu")), "too many units"),
        (b"weights", "net.onnx is not an ONNX file"),
        (b"", "net.onnx is not an ONNX file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_refused_by_name(content, cause, tmp_path, load_text):
    (tmp_path / "net.onnx").write_bytes(
        content if isinstance(content, bytes) else content.SerializeToString()
    )
    with pytest.raises(InputError, match=f"line 2: networks.net.file: .*{re.escape(cause)}"):
        load_text(MODEL)


def test_without_the_extra_it_says_what_to_install(tmp_path, load_text, monkeypatch):
    onnx.save(EXPORTS["keras"], tmp_path / "net.onnx")
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(InputError, match=re.escape("falsbench[onnx]")):
        load_text(MODEL)
