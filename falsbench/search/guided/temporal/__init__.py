"""`guided` for a temporal requirement. docs/guided.md follows it step by step."""
