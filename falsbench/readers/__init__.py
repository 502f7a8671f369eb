"""From a file or a Python object to a model, and the built-in models."""
