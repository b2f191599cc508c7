"""The closed loop for other tools: a plant FMU, a controller FMU, and an SSP archive."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterable, Iterator

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.names import port
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.switching import sides
from cosim.fmi.archive import Archive
from cosim.controllers.preparation import blamed_on, prepare
from cosim.controllers.fmu_controller import WiredFmu
from cosim.controllers.python_controller import ControllerLike
from cosim.plant.binding import Binding
from cosim.plant.bound_plant import exporter_warnings, open_plant
from cosim.plant.building import FmuLike, build_plant, plant_source
from cosim.plant.view import as_shown
from cosim.studies.crosscheck.localisation import some
from cosim.studies.export.plant_units import PlantUnits
from cosim.studies.export.ssp import Wire, system_archive
from cosim.results.summary import Summary, announce, describe_controller, start_summary
from fmu_build import Fmu
from fmu_build.law import Port, build_law_fmu
from fmu_build.packaging.package import compiler_key
from fmu_build.packaging.platforms import folder_name
from fmu_build.packaging.target import Target, choose_target
from pycontrol import Design, InputError, Law, check_loop
from pycontrol.model.objectives import measured_names

_log = logging.getLogger(__name__)
# For each kind of setpoint: its unit, its description, what it restores, and the name of its limit
_SETPOINTS = {
    "vset": ("V", "Voltage setpoint", "vod", "limit"),
    "fset": ("Hz", "Frequency setpoint", "frequency", "frequency_limit"),
}
_SETTINGS = {"loss": "Share of the messages that a link loses", "seed": "Of the losses, from 1 up"}
_LINK = "1 while this link works, and 0 once it has failed"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Export:
    """`files` has the contents of plant.fmu, controller.fmu and system.ssp.

    A network with no inverter has no controller.fmu.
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
    """Pack a case's plant and controller, which then need no Python. `controller` is a `Law`.

    `fmi` and `platforms` are as for `build_plant`. The user's own `fmu` is passed on as it is.
    """
    target = choose_target(fmi, platforms)
    compiler_key(target)  # a missing compiler is refused before the design takes its time
    given = as_shown(load_case(case), fmu)
    prepared = prepare(given, controller, lambda: plant_source(given, fmu, compiler))
    case, design = prepared.case, prepared.design
    if design is None:
        is_fmu = isinstance(prepared.custom, WiredFmu)
        what = "is an FMU already" if is_fmu else "is Python code, and cannot become an FMU"
        raise InputError(
            f"{prepared.name} {what}. Only a built-in controller or a "
            "pycontrol.Law can be exported."
        )
    warnings = [*prepared.warnings, *_warnings(case, design, is_ours=fmu is None)]
    announce(dataclasses.replace(prepared, warnings=warnings))
    with blamed_on(case):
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
        for warning in found + _cosimulation_warnings(case, plant):
            _log.warning("%s", warning)
            warnings.append(warning)
        renamed = {} if fmu is None else case.plant
        binding = Binding(
            dataclasses.replace(case, events=()), archive.description, archive.label, renamed
        )
    warnings += [] if fmu is None else _differences(case, plant)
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
    if grid.inverters:
        fmus["controller"] = _controller_fmu(case, design.law, target, units)
    else:
        wires = []
    files = {f"{name}.fmu": content for name, content in fmus.items()}
    files["system.ssp"] = system_archive(fmus, wires, case.simulation, target.fmi)
    described = describe_controller(prepared)
    verdict = (
        f"Exported the plant and {prepared.name}. Run the system at a step of "
        f"{case.simulation.step:g} s; the controller takes over at {case.controller.start:g} s."
        if grid.inverters
        else "Exported the plant alone: it has no inverter for a controller to steer."
    )
    summary = start_summary("export", case.name, described["loop_stable"] is not False, verdict)
    summary |= {"warnings": warnings, "controller": described, "compiler": plant.compiler}
    return Export(case, summary, files)


def _cosimulation_warnings(case: Case, plant: Fmu) -> list[str]:
    """Other masters run the plant for co-simulation, whichever interface a run here would take."""
    try:
        archive = Archive(plant, "cs", to_run=False)
    except InputError:  # it offers model exchange alone
        return []
    with contextlib.closing(archive):
        return exporter_warnings(case, archive)


def _shortfalls(archive: Archive, target: Target) -> Iterator[str]:
    """Say where the user's FMU is not what was asked for."""
    fmi = 3 if archive.is_fmi3 else 2
    if fmi != target.fmi:
        yield f"{archive.label} follows FMI 2.0. Only the controller follows FMI 3.0."
    folders = [folder_name(platform, fmi) for platform in target.platforms]
    if missing := [name for name in folders if not any(archive.folder.glob(f"binaries/{name}/*"))]:
        yield f"{archive.label} has no binary for {', '.join(missing)}. Only the controller has."


def _differences(case: Case, plant: Fmu) -> list[str]:
    """Compare the user's FMU, at its own start, with the case."""
    timing = dataclasses.replace(case.simulation, start="fmu")
    bare = Case(case.microgrid, simulation=timing, plant=case.plant, name=case.name)
    bare = bare if case.microgrid.has_network else case
    try:
        with open_plant(bare, plant_source(bare, plant)) as opened:
            return opened.warnings
    except InputError as error:  # it may need the other tool to run at all
        warning = f"the FMU was not compared with the case: {error}"
        _log.warning("%s", warning)
        return [warning]


def _warnings(case: Case, design: Design, *, is_ours: bool) -> Iterator[str]:
    channel, step = case.channel, case.simulation.step
    if case.changes or case.profiles:
        yield "events are not exported, nor profiles. Drive the plant's inputs from the other tool."
    yield from _switching_warnings(case)
    if channel.delay or channel.loss or channel.noise:
        yield "the channel is not exported: the controller FMU sees the plant's own outputs."
    if not is_ours:
        yield "the plant FMU is passed on as it is, with its own parameters and start values."
    # With no network, the chosen gains leave room for one step more.
    if design.check and design.check.stable and case.microgrid.has_network:
        delayed = check_loop(design.law, step=step, delay=step, reference=case.reference)
        if not delayed.stable:
            yield (
                "a master that steps both FMUs in parallel adds one step of delay, which makes "
                f"this loop unstable. Shorten the step, or design with channel.delay={step:g}."
            )


def _switching_warnings(case: Case) -> Iterator[str]:
    """In a run, the master does more for a breaker than pass its command on."""
    if not case.microgrid.has_network:
        return
    now, joined = case.microgrid, set()
    for event in (event for event in case.changes if event.is_switching):
        part = now.parts[event.set.partition(".")[0]]
        if event.value and not part.closed and sides(now, part):
            joined.add(port(event.set))
        now = now.replace({event.set: event.value})
    if joined:
        yield (
            f"the synchroniser is not exported: {some(sorted(joined))} closes at once, in step or "
            "not. Bring its two sides into step from the other tool."
        )
    parts = [p for p in now.components if p.needs_source and p.closed is not None]
    if tripped := [port(f"{part.name}.closed") for part in parts]:
        yield (
            f"trips are not exported: set {some(tripped)} to 0 while the part's bus is dead, or "
            "its current drives that bus to an absurd voltage."
        )


def _controller_fmu(case: Case, law: Law, target: Target, units: PlantUnits) -> bytes:
    grid = case.microgrid
    starts = {} if case.simulation.start == "fmu" else case.start_values()
    starts = dict.fromkeys(grid.states, 0.0) | starts
    ours, measured = grid.state_units, set(case.measured)
    inputs = [
        Port(port(k), starts.get(k, grid.frequency), ours.get(k, "Hz"), f"The measured {k}")
        if k in measured
        else None
        for k in measured_names(grid)
    ]
    kinds = [_SETPOINTS[key] for key in grid.steered for _ in grid.inverters]
    inputs += [
        Port(port(name), value, unit, f"The wanted {output}", tunable=True)
        for (name, value), (unit, _, output, _) in zip(case.commands.items(), kinds, strict=False)
    ]
    inputs += [
        Port(_SETPOINTS[key][3], limit, "1", f"Setpoint limit, as a share of {key}", tunable=True)
        for key, limit in zip(grid.steered, case.controller.limits, strict=True)
    ]
    inputs += [
        Port(port(name).replace("-", "_"), value, "1", _SETTINGS.get(name, _LINK), tunable=True)
        for name, value in law.settings.items()
    ]
    outputs = [
        Port(port(name), float(value), unit, text)
        for name, value, (unit, text, _, _) in zip(
            grid.setpoint_names, grid.setpoints, kinds, strict=True
        )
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
