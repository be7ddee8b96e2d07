"""Bifurcations over two traits or parameters."""
