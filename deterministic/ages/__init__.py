"""Populations with ages: stationary states by collocation in age, and paths by following cohorts."""
