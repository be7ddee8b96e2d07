"""Mutants among residents: selection gradients, establishment and singular strategies."""
