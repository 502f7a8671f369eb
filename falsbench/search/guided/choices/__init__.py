"""`guided` for the choices that a model leaves open. docs/choices.md follows it step by step."""
