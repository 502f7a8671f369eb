"""The key `networks`: neural networks of dense layers."""

import numpy as np

from falsbench.formulas.functions import ACTIVATIONS, Layer, Network
from falsbench.limits import MAX_LAYERS, MAX_WEIGHTS
from falsbench.readers.document.onnx_graph import read_onnx
from falsbench.readers.entry import Entry, Names
from falsbench.readers.named_files import NamedFiles


def read_network(entry: Entry, names: Names, files: NamedFiles) -> Network:
    if len(fields := entry.fields([], ["file", "layers"])) != 1:
        raise entry.error("give either 'file' or 'layers'")
    if "layers" in fields:
        network = Network(_layers(fields["layers"], names))
    else:
        name = fields["file"].file_name()
        with fields["file"].blamed():
            network = Network(read_onnx(name, files.read))
    entry.limit(len(network.layers), MAX_LAYERS, "layers")
    entry.limit(sum(layer.weights.size for layer in network.layers), MAX_WEIGHTS, "weights")
    return network


def _layers(entry: Entry, names: Names) -> tuple[Layer, ...]:
    layers: list[Layer] = []
    for item in entry.one_or_more():
        layers.append(_layer(item, names, len(layers[-1].bias) if layers else None))
    if not layers:
        raise entry.error("a network needs at least one layer")
    return tuple(layers)


def _layer(entry: Entry, names: Names, inputs: int | None) -> Layer:
    fields = entry.fields(["weights"], ["bias", "activation"])
    rows = fields["weights"].items()
    if not rows or not rows[0].is_list or not len(rows[0].value):
        raise fields["weights"].error("expected a list of rows, one for each output, as in [[1, 2], [3, 4]]")
    reason = "as in the first row" if inputs is None else "one for each output of the layer before"
    weights = np.array([row.array(names, inputs or len(rows[0].value), reason) for row in rows])
    bias = np.zeros(len(rows))
    if "bias" in fields:
        is_single = len(rows) == 1 and not fields["bias"].is_list
        given = fields["bias"]
        bias += (
            given.number(names) if is_single else given.array(names, len(rows), "one for each row of weights")
        )
    activation = (
        fields["activation"].choice("activation", ACTIVATIONS) if "activation" in fields else "linear"
    )
    return Layer(weights, bias, activation)
