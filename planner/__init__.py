"""Stage 1: what to build, where and when."""
