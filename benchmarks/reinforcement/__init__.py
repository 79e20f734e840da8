"""Automatic reinforcement beside the usual rule, on three real grids."""
