import pytest

from falsbench.readers.document.reader import model_from_document


@pytest.fixture
def one_mode():
    def build(flow, init, unsafe, **more):
        modes = {"a": {"flow": flow, **more.pop("mode", {})}}
        return model_from_document(
            {"variables": list(flow), "modes": modes, "init": init, "unsafe": unsafe, **more}
        )

    return build
