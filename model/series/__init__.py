"""Hourly series on the calendar of a case, from files or built-in sources."""
