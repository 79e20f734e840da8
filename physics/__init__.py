"""Device equations, AC power flow and heat flow on plain arrays."""
