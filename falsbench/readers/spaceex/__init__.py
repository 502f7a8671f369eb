"""The reader of SpaceEx models: an XML file of components, and a cfg file of settings.

`reader` leads through the steps. `files` parses the text, and `network` unfolds the components into automata.
`constants`, `sets` and `new_init` read the cfg's conditions. `composition` multiplies the automata, and
`translation` makes modes of the product.
"""

from falsbench.readers.spaceex.files.settings import find_cfg
from falsbench.readers.spaceex.reader import read_spaceex

__all__ = ["find_cfg", "read_spaceex"]
