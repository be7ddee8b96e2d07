"""Ensembles against theory."""
