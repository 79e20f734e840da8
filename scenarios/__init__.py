"""Wiring the mosaik world, the study loop, what-ifs and the bundled cases."""
