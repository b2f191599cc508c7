"""Placing panels one above another, in a fraction of the time of Matplotlib's general layout."""

from matplotlib.backends.backend_agg import FigureCanvasAgg

# In inches
_PAD = 0.06
_LINE = 0.16  # of text; each panel has one above it, for a factor such as 1e6
_TICKS = 0.16  # with the gaps around their numbers
_BESIDE = 0.25  # half of the last number on the x-axis


def stack(canvas: FigureCanvasAgg) -> None:
    """Stack the axes to fill the figure, with room for labels and a legend on the right."""
    figure, renderer = canvas.figure, canvas.get_renderer()
    figure.set_layout_engine("none")
    (width, height), panels, dpi = figure.get_size_inches(), figure.axes, figure.dpi

    heads = []
    for axes in panels:
        notes = (text.get_window_extent(renderer).y1 - axes.bbox.y1 for text in axes.texts)
        has_title = any(axes.get_title(side) for side in ("left", "center", "right"))
        heads.append(
            _PAD + max([2 * _LINE if has_title else _LINE, *(over / dpi for over in notes)])
        )
    each = (height - _TICKS - 2 * _LINE - sum(heads)) / len(panels)

    def place(left: float, right: float) -> None:
        bottom = height
        for axes, head in zip(panels, heads, strict=True):
            bottom -= head + each
            across = 1 - (left + right) / width
            axes.set_position((left / width, bottom / height, across, each / height))

    legends = (width - legend.get_window_extent(renderer).x0 / dpi for legend in figure.legends)
    right = min(_PAD + max([_BESIDE, *legends]), width / 2)
    place(1.0, right)  # the height decides the ticks
    numbers = (text for axes in panels for text in axes.get_yticklabels())
    widest = max((text.get_window_extent(renderer).width for text in numbers), default=0.0) / dpi
    place(_PAD + _LINE + widest + _TICKS, right)
    # With a fixed position, an axis label need not measure all tick labels again.
    for axes in panels:
        axes.yaxis.set_label_coords(-(widest + _TICKS) * dpi / axes.bbox.width, 0.5)
        axes.xaxis.set_label_coords(0.5, -(_LINE + _TICKS - _PAD) / each)
