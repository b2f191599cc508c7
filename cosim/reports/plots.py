"""The style of all plots, and the kinds of plot that several reports use."""

import contextlib
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from numpy.typing import ArrayLike, NDArray

from cosim.reports.layout import stack
from cosim.reports.wording import literal
from pycontrol.model.network import Array

GREY = "#56606b"

_MOST_POINTS = 4000
_MOST_NAMED = 10  # curves; more get a colour bar in place of a legend
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e3e6ea",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
}


def png(draw: Callable[..., object], rows: int = 1, columns: int = 1, **options: Any) -> bytes:
    """Call `draw` with one axes for each panel, and return the picture."""
    with _own_style():
        return _painted(_drawn(draw, rows, columns, **options))


def stacked_png(draw: Callable[..., object], rows: int = 1) -> bytes:
    """Draw panels over one x-axis, faster than `png`. Any legend must be from `name_curves`."""
    with _own_style(), matplotlib.rc_context({"axes.titley": 1.0}):  # spares a search for room
        canvas = _drawn(draw, rows, 1, sharex=True)
        if len(canvas.figure.axes) == rows:  # there is no colour bar
            stack(canvas)
        return _painted(canvas)


def _drawn(draw: Callable[..., object], rows: int, columns: int, **options: Any) -> FigureCanvasAgg:
    figure = Figure((9.6, 1.3 + 2.1 * rows), dpi=130, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    draw(*figure.subplots(rows, columns, squeeze=False, **options).flat)
    return canvas


def _painted(canvas: FigureCanvasAgg) -> bytes:
    """Render the figure as PNG in one pass, where `savefig` would take two."""
    canvas.draw()
    buffer = io.BytesIO()
    options: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
    imsave(buffer, np.asarray(canvas.buffer_rgba()), format="png", dpi=canvas.figure.dpi, **options)
    return buffer.getvalue()


@contextlib.contextmanager
def _own_style() -> Iterator[None]:
    """Use the reports' style, whatever the user's matplotlibrc, and restore theirs afterwards."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def curves(axes: Axes, time: ArrayLike, values: Array, label: str, **style: Any) -> None:
    """Plot each column over time. A column has the same colour in every plot."""
    time, values = _thinned(np.asarray(time), values)
    colors = _colors(values.shape[1])
    for column, color in zip(values.T, colors, strict=True):
        axes.plot(time, column, color=color, **style)
    if len(finite := values[np.isfinite(values)]):  # rounding noise must not fill the axis
        middle, least = finite.mean(), 1e-6 * abs(finite).max()
        if np.ptp(finite) < least and np.ptp(axes.dataLim.intervaly) < least:
            axes.set_ylim(middle - 1e3 * least, middle + 1e3 * least)
    axes.set_ylabel(label)
    axes.margins(x=0)
    if (place := axes.get_subplotspec()) and place.is_last_row():
        axes.set_xlabel("Time (s)")


def name_curves(axes: Axes, names: Sequence[str]) -> None:
    """Add a legend for the colours of `curves`, or a colour bar if there are many."""
    figure, colors, names = axes.figure, _colors(len(names)), list(map(literal, names))
    if len(names) <= _MOST_NAMED:
        handles = [matplotlib.lines.Line2D([], [], color=color) for color in colors]
        figure.legend(handles, names, loc="outside right upper")
        return
    scale = matplotlib.cm.ScalarMappable(
        matplotlib.colors.Normalize(-0.5, len(names) - 0.5),
        matplotlib.colors.ListedColormap(colors),
    )
    bar = figure.colorbar(scale, ax=figure.axes, aspect=40, pad=0.02)
    ticks = np.unique(np.linspace(0, len(names) - 1, 10).round().astype(int))
    bar.set_ticks(ticks.tolist(), labels=[names[k] for k in ticks])


def pole_map(axes: Axes, sets: Mapping[str, NDArray[np.complex128]]) -> None:
    """Plot poles on axes that are linear near zero and logarithmic beyond."""
    for (name, poles), marker in zip(sets.items(), "x+.", strict=False):
        axes.plot(poles.real, poles.imag, marker, label=name)
    complex_plane(axes)
    if len(sets) > 1:
        axes.figure.legend(loc="outside upper center", ncols=len(sets))


def complex_plane(axes: Axes) -> None:
    """Scale and label axes for poles."""
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xscale("symlog", linthresh=10)
    axes.set_yscale("symlog", linthresh=10)
    axes.autoscale()
    axes.set(xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")


def _colors(count: int) -> list[Any]:
    if count <= _MOST_NAMED:
        return [f"C{k}" for k in range(count)]
    return list(matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """Reduce the points to the minimum and maximum of each interval, so that no peak is lost."""
    if len(time) <= _MOST_POINTS:
        return time, values
    starts = np.linspace(0, len(time) - 1, _MOST_POINTS // 2).astype(int)
    bounds = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return np.repeat(time[starts], 2), np.stack(bounds, axis=1).reshape(-1, values.shape[1])
