"""The report's figures, for notebooks. Each takes a run and returns a Plotly figure.

A run that lacks what a figure shows raises InputError.
"""

from dcnep.analysis.figures.hours import dispatch, envelopes
from dcnep.analysis.figures.maps import network_map
from dcnep.analysis.figures.money import costs, emissions, savings
from dcnep.analysis.figures.outages import faults, reliability
from dcnep.analysis.figures.trading import trades

__all__ = [
    "costs",
    "dispatch",
    "emissions",
    "envelopes",
    "faults",
    "network_map",
    "reliability",
    "savings",
    "trades",
]
