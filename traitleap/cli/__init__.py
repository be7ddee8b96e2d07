"""The command line."""

from traitleap.cli.program import main

__all__ = ["main"]
