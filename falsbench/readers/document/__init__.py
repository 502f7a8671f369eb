"""The reader of model files in YAML, and of the same structure given in Python."""
