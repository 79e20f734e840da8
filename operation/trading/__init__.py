"""Microgrids as traders: their schedules and requests, approval, and transfer limits."""
