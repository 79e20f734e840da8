"""Grid measures that dcnep proposes itself, and the reason for each measure of a plan."""
