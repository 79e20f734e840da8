"""The layout of new supply areas: substations, routes and open points."""
