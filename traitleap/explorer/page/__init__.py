"""The page: Bokeh's widgets and plots round one `Session`."""

from traitleap.explorer.page.whole import Page

__all__ = ["Page"]
