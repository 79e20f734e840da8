"""The one operating model, shared by planner, operator and traders."""
