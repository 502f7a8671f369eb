"""The question: which scenarios a model allows, and the property that each must have."""
