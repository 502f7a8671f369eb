"""Black boxes: simulators that users bring, of which we see only the samples that they return."""
