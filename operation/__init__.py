"""Stages 2 and 3: dispatch, trades, restoration and reliability indices."""
