"""The report's figures, for notebooks. Each takes a run and returns a Plotly figure."""

__all__: list[str] = []
