"""Reading a figure back."""


def remarks(figure):
    """What it says that it leaves out, on one line."""
    return " ".join(x.get_text() for x in figure.findobj(lambda x: x.get_gid() == "remarks")).replace("\n", " ")


def legend_texts(figure):
    legends = [*figure.legends, *filter(None, (panel.get_legend() for panel in figure.axes))]
    return [text.get_text() for legend in legends for text in legend.get_texts()]


def y_labels(figure):
    return [panel.get_ylabel().replace("\n", " ") for panel in figure.axes]


def arrows(axes):
    """Where each head is, and whether it points right."""
    return [(x.xy[0], x.xy[0] > x.xyann[0]) for x in axes.texts if getattr(x, "arrow_patch", None)]
