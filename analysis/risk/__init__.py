"""Extinction risk: estimates to a stated error, and survival in stored runs."""
