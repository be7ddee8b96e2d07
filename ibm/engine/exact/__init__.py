"""The exact engine: Gillespie's process, sampled by thinning."""
