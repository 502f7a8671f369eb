"""The dense layers of a network in an ONNX file, however an exporter has spelled them.

The graph is run on affine functions in place of numbers. Each activation closes a layer.
"""

from __future__ import annotations

import math
import posixpath
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from falsbench.errors import InputError, at
from falsbench.formulas.functions import Layer
from falsbench.formulas.numeric import Array
from falsbench.limits import MAX_LAYERS, MAX_VARIABLES, MAX_WEIGHTS, check_count

if TYPE_CHECKING:
    from onnx import GraphProto, NodeProto, TensorProto, ValueInfoProto

_ACTIVATIONS = {"Relu": "relu", "Tanh": "tanh", "Sigmoid": "sigmoid"}
_MOST_NUMBERS = 16 * MAX_WEIGHTS  # in one value of the graph


def read_onnx(name: str, read: Callable[[str], bytes]) -> tuple[Layer, ...]:
    """`read` gives a file's content: this one's, and that of the weights if they were saved apart."""
    data = read(name)
    try:
        import onnx
    except ImportError:
        raise InputError("reading ONNX files needs the extra: pip install 'falsbench[onnx]'") from None
    from google.protobuf.message import DecodeError

    try:
        graph = onnx.load_model_from_string(data).graph
    except DecodeError:
        graph = None
    if graph is None or not graph.node:
        raise InputError(f"{name} is not an ONNX file; export the network to ONNX first")
    with at(name), np.errstate(all="ignore"):
        return _Graph(graph, lambda file: read(posixpath.join(posixpath.dirname(name), file))).layers()


@dataclass(frozen=True)
class _Affine:
    """A tensor that is affine in the outputs of the last of `layers`, or else in the network's inputs."""

    terms: Array  # along the first axis: the factor of each of those, and last the constant
    layers: tuple[Layer, ...] = ()

    @classmethod
    def unknowns(cls, shape: tuple[int, ...], layers: tuple[Layer, ...] = ()) -> _Affine:
        size = math.prod(shape)
        check_count(size, MAX_VARIABLES, "units in a layer")
        return cls(np.eye(size + 1, size).reshape(size + 1, *shape), layers)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape[1:]

    def mapped(self, linear: Callable[[Array], Array]) -> _Affine:
        check_count(len(self.terms) * linear(self.terms[0]).size, _MOST_NUMBERS, "weights")
        return replace(self, terms=np.stack([linear(term) for term in self.terms]))

    def plus(self, other: Value) -> _Affine:
        own = self.mapped(lambda term: np.broadcast_to(term, np.broadcast_shapes(self.shape, other.shape)))
        if isinstance(other, _Affine):
            if other.layers is not self.layers:
                raise InputError("it joins two branches, but the layers must form one chain")
            return replace(
                own, terms=own.terms + other.mapped(lambda term: np.broadcast_to(term, own.shape)).terms
            )
        own.terms[-1] += other
        return own

    def closed(self, activation: str) -> tuple[Layer, ...]:
        """With itself as a further layer."""
        check_count(len(self.layers) + 1, MAX_LAYERS, "layers")
        terms = self.terms.reshape(len(self.terms), -1)
        if not np.isfinite(terms).all():
            raise InputError("a weight is not a finite number")
        return (*self.layers, Layer(terms[:-1].T, terms[-1], activation))


Value = _Affine | np.ndarray


class _Graph:
    def __init__(self, graph: GraphProto, read: Callable[[str], bytes]) -> None:
        self._graph, self._read = graph, read
        self._values: dict[str, Value] = {}

    def layers(self) -> tuple[Layer, ...]:
        graph = self._graph
        known = {"Constant", *_ACTIVATIONS, *_OPERATORS}
        names = [n.op_type if n.domain in ("", "ai.onnx") else f"{n.domain}.{n.op_type}" for n in graph.node]
        if refused := [name for name in dict.fromkeys(names) if name not in known]:
            raise InputError(
                f"the operator {', '.join(refused[:8])} cannot be read;"
                f" a network is made of dense layers, with {', '.join(_ACTIVATIONS)} between them"
            )
        self._values = {tensor.name: self._array(tensor) for tensor in graph.initializer}
        inputs = [each for each in graph.input if each.name not in self._values]
        if len(inputs) != 1 or len(graph.output) != 1:
            found = f"{len(inputs)} and {len(graph.output)}"
            raise InputError(f"expected one tensor of inputs and one of outputs, found {found}")
        self._values[inputs[0].name] = _Affine.unknowns(_input_shape(inputs[0]))
        for node in graph.node:
            try:
                self._values[node.output[0]] = self._run(node)
            except (InputError, ValueError, TypeError, LookupError) as error:
                cause = error if isinstance(error, InputError) else f"its operands do not fit ({error})"
                raise InputError(f"{node.op_type} {node.name}".strip() + f": {cause}") from None
        if not isinstance(output := self._values.get(graph.output[0].name), _Affine):
            raise InputError("the output does not depend on the inputs")
        is_bare = output.layers and np.array_equal(output.terms, _Affine.unknowns(output.shape).terms)
        return output.layers if is_bare else output.closed("linear")

    def _run(self, node: NodeProto) -> Value:
        from onnx.helper import get_attribute_value

        settings = {each.name: get_attribute_value(each) for each in node.attribute}
        operands = [self._values[name] if name else None for name in node.input]
        if node.op_type == "Constant":
            return self._array(settings["value"]) if "value" in settings else np.array(*settings.values())
        if node.op_type not in _ACTIVATIONS:
            settings.pop("consumed_inputs", None)
            return _OPERATORS[node.op_type](*operands, **settings)
        if not isinstance(x := operands[0], _Affine):
            raise InputError("its operand does not depend on the inputs")
        return _Affine.unknowns(x.shape, x.closed(_ACTIVATIONS[node.op_type]))

    def _array(self, tensor: TensorProto) -> np.ndarray:
        from onnx.numpy_helper import to_array

        try:
            if tensor.data_location == tensor.EXTERNAL:
                place = {each.key: each.value for each in tensor.external_data}
                data = memoryview(self._read(place["location"]))[int(place.get("offset", 0)) :]
                tensor.raw_data = bytes(data[: int(place.get("length", len(data)))])
                tensor.data_location = tensor.DEFAULT
            array = to_array(tensor)
            return array if array.dtype.kind in "iub" else array.astype(float)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError) as error:
            raise InputError(f"the tensor {tensor.name} is damaged ({error})") from None


def _input_shape(declared: ValueInfoProto) -> tuple[int, ...]:
    """A size that is left open is that of the batch, which is 1."""
    shape = [each.dim_value for each in declared.type.tensor_type.shape.dim]
    if not shape or (len(shape) > 1 and min(shape[1:]) <= 0):
        raise InputError("the size of the input is not stated")
    return tuple(max(size, 1) for size in shape)


def _linear(function: Callable[..., Array]) -> Callable[..., Value]:
    """An operator that is linear in its first operand, and whose others are constant."""

    def operator(x: Value, *constants: object, **settings: object) -> Value:
        if any(isinstance(each, _Affine) for each in constants):
            raise InputError("it must be linear in what depends on the inputs")

        def apply(array: Array) -> Array:
            return np.asarray(function(array, *constants, **settings))

        return x.mapped(apply) if isinstance(x, _Affine) else apply(x)

    return operator


def _product(function: Callable[..., Array], a: Value, b: Value, broadcast: int = 1) -> Value:
    if isinstance(a, _Affine):
        return _linear(function)(a, b)
    return _linear(lambda right, left: function(left, right))(b, a)


def _add(a: Value, b: Value, broadcast: int = 1) -> Value:
    return a.plus(b) if isinstance(a, _Affine) else b.plus(a) if isinstance(b, _Affine) else a + b


_scale, _transpose = _linear(np.multiply), _linear(lambda x, perm=None: np.transpose(x, perm))


def _gemm(a: Value, b: Value, c: Value | None = None, **settings: float) -> Value:
    # MATLAB hands over the 1 x 1 x 1 x n of an image.
    a = _linear(_flatten)(a) if len(a.shape) != 2 else a
    a, b = (_transpose(x) if settings.get(key) else x for x, key in ((a, "transA"), (b, "transB")))
    product = _scale(_product(np.matmul, a, b), settings.get("alpha", 1.0))
    return product if c is None else _add(product, _scale(c, settings.get("beta", 1.0)))


def _conv(
    x: Value,
    kernel: Value,
    bias: Value | None = None,
    auto_pad: bytes = b"",
    group: int = 1,
    dilations: Sequence[int] = (1,),
    pads: Sequence[int] = (),
    **_: object,
) -> Value:
    """A kernel that covers all of its input is a dense layer, which is how MATLAB exports one."""
    keeps_size = auto_pad.startswith(b"SAME") and math.prod(kernel.shape[2:]) > 1
    is_spread = group != 1 or max(dilations) != 1
    if kernel.shape[1:] != x.shape[1:] or is_spread or keeps_size or any(pads):
        raise InputError(
            "a convolution can be read only where it is a dense layer, whose kernel covers its input"
        )
    flat = _gemm(_linear(_flatten)(x), _linear(_flatten)(kernel), bias, transB=1)
    return _linear(np.reshape)(flat, (*flat.shape, *[1] * (len(x.shape) - 2)))


def _batch_normalization(
    x: Value, gain: Array, bias: Array, mean: Array, variance: Array, **settings: float
) -> Value:
    if settings.get("training_mode"):
        raise InputError("the network was exported for training")
    factor, column = gain / np.sqrt(variance + settings.get("epsilon", 1e-5)), (-1, *[1] * (len(x.shape) - 2))
    return _add(_scale(x, factor.reshape(column)), (bias - mean * factor).reshape(column))


def _dropout(x: Value, rate: Array | None = None, is_training: Array | None = None, **_: float) -> Value:
    if is_training:
        raise InputError("the network was exported for training")
    return x


def _cast(x: Value, to: int, saturate: int = 1) -> Value:
    from onnx.helper import tensor_dtype_to_np_dtype

    if (kind := tensor_dtype_to_np_dtype(to)) in (np.float32, np.float64):
        return x if isinstance(x, _Affine) else x.astype(float)
    if isinstance(x, _Affine):
        raise InputError(f"it rounds values to {kind}")
    return x.astype(kind)


def _concat(*parts: Value, axis: int) -> Value:
    constants = [part for part in parts if not isinstance(part, _Affine)]
    if len(constants) < len(parts):
        raise InputError("it joins branches, but the layers must form one chain")
    return np.concatenate(constants, axis)


def _flatten(x: Array, axis: int = 1) -> Array:
    return x.reshape(math.prod(x.shape[:axis]), -1)


def _reshape(x: Array, shape: Array, allowzero: int = 0) -> Array:
    return x.reshape([size or x.shape[axis] for axis, size in enumerate(shape)])


_OPERATORS: dict[str, Callable[..., Value]] = {
    "Gemm": _gemm,
    "MatMul": partial(_product, np.matmul),
    "Conv": _conv,
    # Scaling
    "Add": _add,
    "Sub": lambda a, b, broadcast=1: _add(a, _scale(b, -1)),
    "Mul": partial(_product, np.multiply),
    "Div": _linear(lambda a, b, broadcast=1: a // b if a.dtype.kind == "i" else a / b),
    "Neg": lambda x: _scale(x, -1),
    "BatchNormalization": _batch_normalization,
    # What only moves numbers about
    "Identity": lambda x: x,
    "Dropout": _dropout,
    "Cast": _cast,
    "Flatten": _linear(_flatten),
    "Reshape": _linear(_reshape),
    "Transpose": _transpose,
    "Squeeze": _linear(lambda x, axes=None: np.squeeze(x, None if axes is None else tuple(axes))),
    "Unsqueeze": _linear(lambda x, axes: np.expand_dims(x, tuple(axes))),
    # With these, PyTorch's `view` works out a shape.
    "Shape": lambda x, start=0, end=None: np.array(x.shape[start:end]),
    "Gather": _linear(lambda x, indices, axis=0: np.take(x, indices, axis)),
    "Concat": _concat,
}
