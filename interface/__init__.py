"""Plan a local power and heat system, then prove the plan hour by hour."""
