"""What each command does: it calls one function, saves, prints, and returns whether it passed."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cosim
from cosim.casefile.document import CASE_FILE
from cosim.casefile.overrides import parse_grid, parse_setting
from cosim.cli.console import say
from cosim.errors import FmuError, Interrupted
from cosim.plant.building import modelica_sources
from cosim.plant.starter import starter_case
from cosim.reports.saving import Outcome, is_saved_in, protect
from cosim.results.extremes import describe_extremes
from cosim.support.storage import require_folder, write_files
from fmu_build import BuildError

REFUSALS = (cosim.InputError, BuildError)
FAILURES = (cosim.SimulationError, FmuError, OSError, MemoryError)


def _case(arguments: Namespace) -> cosim.Case:
    return cosim.load_case(arguments.case, dict(map(parse_setting, arguments.set)))


def _study(arguments: Namespace, study: Callable[..., Outcome], **options: Any) -> bool:
    """Run a study with the shared options, and save what it gives, even if it stops early."""
    require_folder(arguments.output)
    shared = ("controller", "fmu", "compiler", "importer", "interface", "fmi", "platforms")
    options |= {key: value for key, value in vars(arguments).items() if key in shared}
    try:
        return _save_and_print(study(**options), arguments.output)
    except (cosim.SimulationError, Interrupted) as error:
        if error.result is None:
            raise
        _save_and_print(error.result, arguments.output)
        if isinstance(error, Interrupted):
            raise
        return False


def _save_and_print(outcome: Outcome, folder: Path) -> bool:
    summary = outcome.summary
    say(summary["verdict"], is_error=not summary["passed"])
    for line in describe_extremes(summary.get("extremes")):
        say(line)
    paths = cosim.save(outcome, folder)
    if compiler := summary.get("compiler"):
        say(f"Plant: {compiler}")
    names = dict.fromkeys(path.relative_to(folder).parts[0] for path in paths)
    say(f"Wrote {', '.join(names)} to {folder}")
    return bool(summary["passed"])


def _run(arguments: Namespace) -> bool:
    case = _case(arguments)
    if not is_saved_in(case, arguments.output):
        protect(case.path, [arguments.output / CASE_FILE])
    return _study(arguments, cosim.run, case=case, progress=True)


def _example(arguments: Namespace) -> bool:
    say(starter_case(arguments.fmu))
    return True


def _import(arguments: Namespace) -> bool:
    from cosim.cli.importing import import_network  # slow to import

    return import_network(arguments)


def _build(arguments: Namespace) -> bool:
    output = arguments.output
    if output.suffix.lower() != ".fmu":
        raise cosim.InputError(f"{output}: the name of an FMU ends in .fmu.")
    require_folder(output.parent)
    protect(Path(arguments.case), [output])
    if arguments.model and arguments.set:
        raise cosim.InputError("--set changes a case. With --model, edit the Modelica file.")
    if arguments.library and not arguments.model:
        raise cosim.InputError("--library is for your own model. Name that with --model NAME.")
    options = {key: getattr(arguments, key) for key in ("compiler", "fmi", "platforms")}
    if arguments.model:
        fmu = cosim.build_model(
            arguments.case, arguments.model, libraries=arguments.library, **options
        )
    elif arguments.case.lower().endswith(".mo"):
        raise cosim.InputError(f"{arguments.case}: name the class to build, with --model NAME.")
    else:
        fmu = cosim.build_plant(_case(arguments), **options)
    write_files(output.parent, {output.name: fmu.content})
    say(f"Plant: {fmu.compiler}\nWrote {output}")
    return True


def _modelica(arguments: Namespace) -> bool:
    files = modelica_sources(_case(arguments))
    paths = {arguments.output / name: content for name, content in files.items()}
    # These files are there to be edited.
    if edited := [p for p, content in paths.items() if p.is_file() and p.read_bytes() != content]:
        raise cosim.InputError(f"{edited[0]} exists and differs. Remove it, or use another folder.")
    write_files(arguments.output, files)
    say(f"Wrote the Microgrid library and Plant.mo to {arguments.output}")
    return True


def _analyze(arguments: Namespace) -> bool:
    key, span = parse_grid(arguments.locus) if "=" in arguments.locus else (arguments.locus, None)
    return _study(arguments, cosim.analyze, case=_case(arguments), locus=key, span=span)


def _crosscheck(arguments: Namespace) -> bool:
    given = {} if arguments.tolerance is None else {"tolerance": arguments.tolerance}
    return _study(arguments, cosim.crosscheck, case=_case(arguments), **given)


def _many_runs(arguments: Namespace, study: Callable[..., Outcome], *keys: str) -> bool:
    """Run a sweep or a screening, with the options `keys` beside those that both have."""
    axes = list(map(parse_grid, arguments.vary))
    if len(dict(axes)) < len(axes):
        raise cosim.InputError("--vary names a key twice. Give all of its values in one --vary.")
    return _study(
        arguments,
        study,
        case=_case(arguments),
        vary=dict(axes),
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        journal=arguments.output / "journal.jsonl",
        progress=True,
        **{key: getattr(arguments, key) for key in keys},
    )


def _screen(arguments: Namespace) -> bool:
    keys = ("only", "skip", "fault_resistance", "clearing_time", "duration")
    return _many_runs(arguments, cosim.screen, *keys)


COMMANDS: dict[str, Callable[[Namespace], bool]] = {
    "run": _run,
    "example": _example,
    "import": _import,
    "build": _build,
    "modelica": _modelica,
    "analyze": _analyze,
    "crosscheck": _crosscheck,
    "identify": lambda arguments: _study(arguments, cosim.identify, case=_case(arguments)),
    "reproduce": lambda arguments: _study(arguments, cosim.reproduce, progress=True),
    "sweep": lambda arguments: _many_runs(arguments, cosim.sweep, "samples"),
    "screen": _screen,
    "export": lambda arguments: _study(arguments, cosim.export, case=_case(arguments)),
}
