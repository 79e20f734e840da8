"""mosaik simulators, each usable in any scenario."""
