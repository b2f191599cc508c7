"""The closed loop for other tools: a plant FMU, a controller FMU, and an SSP archive."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.names import port
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.switching import synchronised_closings
from cosim.checks.explanations import explaining_errors
from cosim.controllers.fmu_controller import as_fmu
from cosim.controllers.loading import ControllerLike
from cosim.controllers.preparation import prepare
from cosim.fmi.archive import Archive
from cosim.plant.binding import Binding
from cosim.plant.bound_plant import exporter_diagnostics, open_plant
from cosim.plant.building import FmuLike, build_plant, plant_source
from cosim.plant.view import fitted_to_fmu
from cosim.results.summary import Summary, describe_controller, start_summary
from cosim.studies.export.plant_units import PlantUnits
from cosim.studies.export.ssp import Wire, system_archive
from cosim.support.diagnostics import Diagnostic, log_warnings
from cosim.support.text import listing
from fmu_build import Fmu
from fmu_build.law import Port, build_law_fmu
from fmu_build.packaging.package import compiler_key
from fmu_build.packaging.platforms import folder_name
from fmu_build.packaging.target import Target, choose_target
from pycontrol import Design, InputError, Law, check_loop
from pycontrol.model.objectives import measured_names


class _Setpoint(NamedTuple):
    unit: str
    description: str
    restores: str
    limit_name: str


_SETPOINTS = {
    "vset": _Setpoint("V", "Voltage setpoint", "voltage", "limit"),
    "fset": _Setpoint("Hz", "Frequency setpoint", "frequency", "frequency_limit"),
}
_SETTINGS = {"loss": "Share of the messages that a link loses", "seed": "Of the losses, from 1 up"}
_LINK = "1 while this link works, and 0 once it has failed"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Export:
    """The result of `export`.

    Attributes
    ----------
    case
        The case, with every default and every chosen value written out.
    summary
        The verdict, and warnings of what the export leaves out.
    files
        The contents of plant.fmu, controller.fmu and system.ssp, by name. A network with no
        controlled source has no controller.fmu.
    """

    case: Case
    summary: Summary
    files: dict[str, bytes]


def export(
    case: CaseLike = DEFAULT_CASE,
    *,
    controller: ControllerLike | None = None,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    fmi: int = 2,
    platforms: str | Iterable[str] = (),
) -> Export:
    """Pack a case's plant and controller as FMUs and an SSP archive, which need no Python.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    controller
        Replaces the case's: the name of a kind, a `pycontrol.Law`, or a function that makes a law
        from the case.
    fmu
        Your own plant FMU, which is passed on unchanged.
    compiler, fmi, platforms
        As for `build_plant`.

    Returns
    -------
    Export
        Pass it to `save` to write its files.

    Raises
    ------
    InputError
        If the case or the FMU cannot be used, or the controller is a Python object or an FMU.
    fmu_build.BuildError
        If an FMU cannot be compiled.

    Examples
    --------
    >>> import cosim
    >>> sorted(cosim.export("three-inverter", controller="pi").files)
    ['controller.fmu', 'plant.fmu', 'system.ssp']
    """
    target = choose_target(fmi, platforms)
    compiler_key(target)  # a missing compiler is refused before the design takes its time
    given = fitted_to_fmu(load_case(case), fmu)
    prepared = prepare(given, controller, lambda: plant_source(given, fmu, compiler))
    case, design = prepared.case, prepared.design
    if design is None:
        is_fmu = as_fmu(controller) is not None
        what = "is an FMU already" if is_fmu else "is Python code, and cannot become an FMU"
        raise InputError(
            f"{prepared.name} {what}. Only a built-in controller or a "
            "pycontrol.Law can be exported."
        )
    diagnostics = [*prepared.diagnostics, *_left_out(case, design, is_ours=fmu is None)]
    log_warnings(diagnostics, case.name)
    with explaining_errors(case):
        plant = (
            build_plant(case, compiler=compiler, fmi=target.fmi, platforms=target.platforms)
            if fmu is None
            else plant_source(case, fmu).fmu
        )
    with contextlib.closing(Archive(plant, to_run=False)) as archive:
        if archive.is_fmi3 and target.fmi == 2:
            raise InputError(
                f"{archive.label}: SSP 1.0 cannot wire an FMU of FMI 3.0. Add --fmi 3."
            )
        found = [] if fmu is None else list(_shortfalls(archive, target))
        found += _cosimulation_quirks(case, plant)
        log_warnings(found)
        diagnostics += found
        renamed = {} if fmu is None else case.plant
        binding = Binding(
            dataclasses.replace(case, events=(), actors=()),
            archive.description,
            archive.label,
            renamed,
        )
    if fmu is not None:
        diagnostics += _differences(case, plant)
    grid = case.microgrid
    units = PlantUnits(binding, [*case.measured, *grid.setpoint_names])
    wires = [
        Wire("plant", binding.output_name(name), "controller", units.port_name(name))
        for name in measured_names(grid)
        if name in case.measured
    ]
    wires += [
        Wire("controller", units.port_name(name), "plant", binding.find(name).name)
        for name in grid.setpoint_names
    ]
    fmus = {"plant": plant.content}
    if grid.controlled:
        fmus["controller"] = _controller_fmu(case, design.law, target, units)
    else:
        wires = []
    files = {f"{name}.fmu": content for name, content in fmus.items()}
    files["system.ssp"] = system_archive(fmus, wires, case.simulation, target.fmi)
    described = describe_controller(prepared)
    verdict = (
        f"Exported the plant and {prepared.name}. Run the system at a step of "
        f"{case.simulation.step:g} s; the controller takes over at {case.controller.start:g} s."
        if grid.controlled
        else "Exported the plant alone: it has no inverter for a controller to steer."
    )
    is_stable = described["loop_stable"] is not False
    summary = start_summary("export", case.name, is_stable, verdict, diagnostics)
    summary |= {"controller": described, "compiler": plant.compiler}
    return Export(case, summary, files)


def _cosimulation_quirks(case: Case, plant: Fmu) -> list[Diagnostic]:
    """Warn of exporter quirks in the co-simulation interface, which other masters use."""
    try:
        archive = Archive(plant, "cs", to_run=False)
    except InputError:  # it offers model exchange alone
        return []
    with contextlib.closing(archive):
        return exporter_diagnostics(case, archive)


def _shortfalls(archive: Archive, target: Target) -> Iterator[Diagnostic]:
    """Warn if the user's FMU lacks the requested FMI version or platforms."""
    fmi, label = 3 if archive.is_fmi3 else 2, archive.label
    if fmi != target.fmi:
        message = f"{label} follows FMI 2.0. Only the controller follows FMI 3.0."
        yield Diagnostic("plant-passed-on", message)
    folders = [folder_name(platform, fmi) for platform in target.platforms]
    if missing := [name for name in folders if not any(archive.folder.glob(f"binaries/{name}/*"))]:
        message = f"{label} has no binary for {', '.join(missing)}. Only the controller has."
        yield Diagnostic("plant-passed-on", message)


def _differences(case: Case, plant: Fmu) -> list[Diagnostic]:
    """Compare the user's FMU, at its own start, with the case."""
    timing = dataclasses.replace(case.simulation, start="fmu")
    bare = Case(case.microgrid, simulation=timing, plant=case.plant, name=case.name)
    bare = bare if case.microgrid.has_network else case
    try:
        with open_plant(bare, plant_source(bare, plant)) as opened:
            return opened.diagnostics
    except InputError as error:  # it may need the other tool to run at all
        found = [Diagnostic("not-compared", f"the FMU was not compared with the case: {error}")]
        log_warnings(found)
        return found


def _left_out(case: Case, design: Design, *, is_ours: bool) -> Iterator[Diagnostic]:
    """Warn of the features of a run that the exported system does not have."""
    grid, channel, step = case.microgrid, case.channel, case.simulation.step
    left_out = functools.partial(Diagnostic, "not-exported")
    if case.changes or case.profiles:
        remedy = "Drive the plant's inputs from the other tool."
        yield left_out("events are not exported, nor profiles.", remedy)
    if kinds := [key for key in ("relays", "actors") if getattr(case, key)]:
        subject = " and ".join(kinds)
        yield left_out(f"{subject} are not exported, nor a law for any topology that they lead to.")
    if guarded := [port(p.breaker_command) for p in grid.components if p.protection(grid.site(p))]:
        yield left_out(
            f"the parts' own protection is not exported: nothing sets {listing(guarded)}. So a "
            "follower rides through anything, and an empty battery that is alone runs on.",
            "Work those breakers from the other tool.",
        )
    if joined := sorted({port(event.set) for event in synchronised_closings(grid, case.changes)}):
        yield left_out(
            f"the synchroniser is not exported: {listing(joined)} closes at once, in step or not.",
            "Bring its two sides into step from the other tool.",
        )
    if tripped := [port(name) for name, part in grid.breakers.items() if part.needs_source]:
        yield left_out(
            f"trips are not exported: set {listing(tripped)} to 0 while the part's bus is dead, or "
            "its current drives that bus to an absurd voltage."
        )
    if channel.delay or channel.loss or channel.noise:
        yield left_out(
            "the channel is not exported: the controller FMU sees the plant's own outputs."
        )
    if not is_ours:
        message = "the plant FMU is passed on as it is, with its own parameters and start values."
        yield Diagnostic("plant-passed-on", message)
    # With no network, the chosen gains already allow for one more step of delay.
    if design.check and design.check.stable and grid.has_network:
        delayed = check_loop(design.law, step=step, delay=step, reference=case.reference)
        if not delayed.stable:
            yield Diagnostic(
                "unstable-when-parallel",
                "a master that steps both FMUs in parallel adds one step of delay, which makes "
                "this loop unstable.",
                f"Shorten the step, or design with channel.delay={step:g}.",
            )


def _controller_fmu(case: Case, law: Law, target: Target, units: PlantUnits) -> bytes:
    grid = case.microgrid
    starts = {} if case.simulation.start == "fmu" else case.start_values()
    starts = dict.fromkeys(grid.states, 0.0) | starts
    state_units, measured = grid.state_units, set(case.measured)
    inputs = [
        Port(port(k), starts.get(k, grid.frequency), state_units.get(k, "Hz"), f"The measured {k}")
        if k in measured
        else None
        for k in measured_names(grid)
    ]
    kinds = [_SETPOINTS[key] for key in grid.setpoint_keys for _ in grid.controlled]
    inputs += [
        Port(port(name), value, kind.unit, f"The wanted {kind.restores}", tunable=True)
        for (name, value), kind in zip(case.commands.items(), kinds, strict=False)
    ]
    inputs += [
        Port(
            _SETPOINTS[key].limit_name,
            limit,
            "1",
            f"Setpoint limit, as a share of {key}",
            tunable=True,
        )
        for key, limit in zip(grid.setpoint_keys, case.controller.limits, strict=True)
    ]
    inputs += [
        Port(port(name).replace("-", "_"), value, "1", _SETTINGS.get(name, _LINK), tunable=True)
        for name, value in law.settings.items()
    ]
    outputs = [
        Port(port(name), float(value), kind.unit, kind.description)
        for name, value, kind in zip(grid.setpoint_names, grid.setpoints, kinds, strict=True)
    ]
    timing = case.simulation
    law, inputs, outputs = units.converted(law, inputs, outputs)
    return build_law_fmu(
        law,
        "Controller",
        inputs,
        outputs,
        period=timing.step,
        onset=case.controller.start,
        stop=timing.stop,
        target=target,
    )
