"""Runs of a model in which the search makes the choices that the model leaves open."""
