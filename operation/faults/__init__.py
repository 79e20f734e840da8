"""Stage 3: faults, restoration, load relief and reliability indices."""
