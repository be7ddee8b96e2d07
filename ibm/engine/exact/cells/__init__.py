"""Cells of trait space, which give each part of a spread-out population bounds of its own."""
