"""Where scripts and installed commands look for the command line."""

from traitleap.cli import main

__all__ = ["main"]
