"""The files of an analysis."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import io

from cosim.reports.page import REPORT, Plot, Section, Table, render
from cosim.reports.plots import GREY, complex_plane, name_curves, png, pole_map
from cosim.reports.run import controller_table
from cosim.results.summary import Summary
from cosim.studies.analysis.islands import IslandAnalysis
from cosim.studies.analysis.locus import Locus
from cosim.studies.analysis.study import Analysis
from cosim.support.storage import Content
from cosim.support.text import listing
from pycontrol import KoopmanModel
from pycontrol.model.network import Array

_FASTEST_POLE = 300.0  # 1/s; faster poles would crowd out those that decide stability
_MOST_MODES, _MOST_SHAPES, _MOST_ARROWS = 30, 4, 10


def files(analysis: Analysis) -> dict[str, Content]:
    """Return the linear models for MATLAB and SciPy, and the report."""
    summary, model, gain = analysis.summary, analysis.model, analysis.gain
    found: dict[str, Content] = {}
    sections = [_overview(analysis)] if len(analysis.islands) > 1 else []
    for number, island in enumerate(analysis.islands, 1):
        lead = f"{number}. " if len(analysis.islands) > 1 else ""
        sections += [Section(lead + each.title, each.blocks) for each in _of_island(island)]
    if analysis.loop_poles is None:
        sections.append(Section("Controller", ["There is no sampled loop to check."]))
    else:
        sections.append(Section("Controller", [controller_table(summary["controller"])]))
    if analysis.locus:
        sections.append(_locus(analysis.locus, summary["locus"]))
    if linear := [island for island in analysis.islands if island.model]:
        found["small_signal.mat"] = lambda file: _write_small_signal(linear, file)
    if model and gain is not None:
        sections.append(_lifted(summary["lifted"]))
        found["koopman.mat"] = lambda file: _write_model(model, gain, file)
    return found | {REPORT: render("Analysis", analysis.case, summary, sections)}


def _write_small_signal(islands: Sequence[IslandAnalysis], file: BinaryIO) -> None:
    each = np.empty(len(islands), dtype=object)
    for k, island in enumerate(islands):
        model = island.model
        assert model
        each[k] = {"name": island.summary["name"], "times": island.summary["times"]}
        each[k] |= {"A": model.A, "B": model.B, "C": model.C, "D": model.D}
        for key in ("state", "input", "output"):
            signals = getattr(model, f"{key}s")
            each[k] |= {
                f"{key}_names": np.array(signals.names, dtype=object),
                f"{key}_units": np.array(signals.units, dtype=object),
                f"{key}_scale": signals.bases,
                f"{key}_rest": signals.rest,
            }
    io.savemat(file, each[0] | {"islands": each}, do_compression=True, oned_as="column")


def _write_model(model: KoopmanModel, gain: Array, file: BinaryIO) -> None:
    grid = model.microgrid
    A, B, C = model.augmented_matrices()
    names = {
        "observable_names": model.observable_names,
        "input_names": model.input_names,
        "output_names": grid.source_signals("voltage"),
    }
    variables = {
        "A": model.A,
        "B": model.B,
        "C": model.C,
        "K": gain * model.gain_scale,
        "A_pu": A,
        "B_pu": B,
        "C_pu": C,
        "K_pu": gain,
        "state_scale": model.state_scale,
        "input_scale": model.input_scale,
        "output_scale": grid.vset,
        "omega_b": model.omega_b,
        **{key: np.array(values, dtype=object) for key, values in names.items()},
    }
    io.savemat(file, variables, do_compression=True, oned_as="column")


def _overview(analysis: Analysis) -> Section:
    rows = [
        (
            f"{number}. {island['name'].removeprefix('the ')}",
            island["stable"],
            island["modes"][0]["real"] if island["modes"] else None,
            *((island["loop"] or {}).get(k) for k in ("growth", "longest_step", "longest_delay")),
        )
        for number, island in enumerate(analysis.summary["islands"], 1)
    ]
    header = ["", "Stable", "Droop (1/s)", "Loop (1/s)", "Step (s)", "Delay (s)"]
    return Section(
        "What the breakers leave",
        [
            "The sections below have these numbers. Each is linearised at rest, with no fault, and "
            "with no source at a limit. The table has the slowest pole "
            "under droop and in the sampled loop, and the longest step and delay that it survives.",
            Table(header, rows, 3),
        ],
    )


def _of_island(island: IslandAnalysis) -> Iterator[Section]:
    summary = island.summary
    problem = [f"In {summary['name']}, {summary['problem']}"] if summary["problem"] else []
    yield Section("Operating points", [*problem, *_operating_points(island)])
    if summary["modes"]:
        yield _modes(summary["modes"])
    if island.loop_poles is not None:
        yield _loop(summary["loop"], island.loop_poles)


def _operating_points(island: IslandAnalysis) -> Iterator[str | Table]:
    grid, points = island.microgrid, island.summary["operating_points"] or {}
    for key, lead in {
        "droop": "Under droop alone",
        "restored": "With every voltage restored",
    }.items():
        if not (point := points.get(key)):
            continue
        levels = {b: v / grid.nominal_voltages[b] for b, v in point["bus_voltages"].items()}
        low, high = min(levels, key=levels.__getitem__), max(levels, key=levels.__getitem__)
        hertz = f"the frequency is {point['frequency']:.4f} Hz, and " if point["frequency"] else ""
        text = (
            f"{lead}, {hertz}the buses are between {levels[low]:.4f} per unit ({grid.title(low)}) "
            f"and {levels[high]:.4f} ({grid.title(high)})."
        )
        if len(grid.controlled) > 1:
            text += (
                f" The sources' loadings differ by {point['p_sharing']:.3f} per unit in P, and "
                f"by {point['q_sharing']:.3f} in Q."
            )
        yield text
        columns = [np.round(point[k], 3 if k[0] == "v" else 1) for k in ("vset", "vod", "P", "Q")]
        rows = list(zip([source.title for source in grid.controlled], *columns, strict=True))
        for part in grid.sources:
            if {"P", "Q"} <= part.outputs().keys():
                P, Q = (round(point["outputs"][f"{part.name}.{k}"], 1) for k in "PQ")
                rows.append((part.title, None, None, P, Q))
        yield Table(["Source", "Setpoint (V)", "Voltage (V)", "P (W)", "Q (var)"], rows, digits=8)


def _modes(modes: list[Summary]) -> Section:
    poles = np.array([complex(mode["real"], mode["imag"]) for mode in modes])
    both = np.concatenate([poles, poles.conj()])
    rows = [
        (
            *(mode[key] for key in ("real", "imag", "damping", "frequency")),
            ", ".join(f"{name} {s:.0%}" for name, s in list(mode["participation"].items())[:4]),
        )
        for mode in modes[:_MOST_MODES]
    ]
    header = ["Real (1/s)", "± Imaginary (rad/s)", "Damping", "Frequency (Hz)", "Participation"]
    plot = png(lambda axes: pole_map(axes, {"droop": both}))
    blocks: list[str | Plot | Table] = [Plot("The poles at the droop operating point.", plot)]
    if shaped := [mode for mode in modes if len(mode["shape"] or ()) > 1][:_MOST_SHAPES]:
        caption = (
            "The shapes of the slowest oscillations: how far, and in which phase, each part's "
            "active power swings. Parts whose lines are opposed swing against each other."
        )
        blocks.append(Plot(caption, _shapes(shaped)))
    blocks.append(Table(header, rows))
    if len(modes) > len(rows):
        blocks.append(f"The {len(modes) - len(rows)} faster modes are in summary.json.")
    return Section("Modes under droop", blocks)


def _shapes(modes: list[Summary]) -> bytes:
    sizes = {name: max(mode["shape"][name]["size"] for mode in modes) for name in modes[0]["shape"]}
    largest = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_ARROWS]
    names = [name for name in sizes if name in largest]

    def draw(*panels: Axes) -> None:
        for axes, mode in zip(panels, modes, strict=True):
            for k, phasor in enumerate(mode["shape"][name] for name in names):
                angle = np.radians(phasor["degrees"])
                axes.plot([angle] * 2, [0, phasor["size"]], f"C{k}-o", markevery=[1], markersize=4)
            title = f"{mode['frequency']:.3g} Hz, damping {mode['damping']:.2f}"
            axes.set(title=title, ylim=(0, 1.08), yticks=[0.5, 1], yticklabels=[])
            axes.set_xticks(np.radians([0, 90, 180, 270]))
        name_curves(axes, names)

    return png(draw, columns=len(modes), subplot_kw={"projection": "polar"})


def _loop(loop: Summary, poles: NDArray[np.complex128]) -> Section:
    margins = [
        ("Step (s)", loop["step"], loop["longest_step"]),
        ("Delay (s)", loop["delay"], loop["longest_delay"]),
    ]
    plot = png(lambda axes: pole_map(axes, {"loop": poles[np.isfinite(poles)]}))
    return Section(
        "Sampled loop",
        [
            "The plant, the law, the hold and the delay, linearised together at the reference.",
            Plot("The loop's poles, as log(z) / step.", plot),
            Table(["", "In the case", "Longest that these gains survive"], margins, 3),
        ],
    )


def _locus(locus: Locus, figures: Summary) -> Section:
    is_log = locus.values[0] > 0

    def draw(left: Axes, right: Axes) -> None:
        poles = np.concatenate(locus.poles)
        values = np.repeat(locus.values, [len(found) for found in locus.poles])
        near = np.isfinite(poles) & (poles.real > -_FASTEST_POLE)
        norm = matplotlib.colors.LogNorm if is_log else matplotlib.colors.Normalize
        scale = norm(locus.values[0], locus.values[-1])
        dots = left.scatter(poles[near].real, poles[near].imag, 7, values[near], norm=scale)
        complex_plane(left)
        left.figure.colorbar(dots, ax=left, label=locus.key)
        right.plot(locus.values, locus.growth, ".-")
        right.axhline(0, color=GREY, linewidth=0.8)
        right.axvline(locus.nominal, color=GREY, linestyle=":", label="the case")
        for k, limit in enumerate(locus.limits):
            right.axvline(limit, color="C3", linestyle="--", label=None if k else "stability limit")
        right.set(xlabel=locus.key, ylabel="Largest real part (1/s)")
        right.set_xscale("log" if is_log else "linear")
        right.legend()

    limits = ", ".join(f"{limit:.4g}" for limit in figures["limits"])
    subject = (
        "the network under droop, in all of its islands,"
        if locus.loop == "droop"
        else "the sampled loop"
    )
    text = (
        f"The stability of {subject} changes at {locus.key} = {limits}."
        if limits
        else f"The stability of {subject} does not change over this span."
    )
    caption = f"The slower poles as {locus.key} goes from {locus.values[0]:.3g} to "
    caption += f"{locus.values[-1]:.3g}."
    return Section(
        "Root locus",
        [f"{text} The case has {locus.nominal:.4g}.", Plot(caption, png(draw, columns=2))],
    )


def _lifted(lifted: Summary) -> Section:
    claim = "It is stabilisable" if lifted["stabilisable"] else "The LQI does not stabilise it"
    return Section(
        "Koopman model",
        [
            f"The {lifted['states']} states of the island of {listing(lifted['inverters'])} "
            f"lift to {lifted['observables']} observables with "
            f"{lifted['inputs']} inputs. {claim}: the slowest pole of the lifted LQI loop is at "
            f"{lifted['lqi_growth']:.3g} 1/s. That says nothing about the plant, where the virtual "
            "inputs do not exist. The matrices are in koopman.mat."
        ],
    )
