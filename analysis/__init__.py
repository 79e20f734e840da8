"""Run folders into accounts, checks, figures and the report."""
