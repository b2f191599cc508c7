"""The command line's grammar. This module imports no numerical library."""

import argparse
import contextlib
import gc
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

from cosim.casefile.bundled import DEFAULT_CASE, bundled_cases
from cosim.cli.console import print_file, say, show_log

SUCCESS, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command == "example" and arguments.fmu is None:
        return _example(arguments.name)
    show_log()
    try:
        with _without_garbage_collection() if argv is None else contextlib.nullcontext():
            from cosim.cli import commands

        try:
            return SUCCESS if commands.COMMANDS[arguments.command](arguments) else FAILED
        except commands.REFUSALS as error:
            problems = getattr(error, "problems", [error])
            say("\n".join(f"error: {problem}" for problem in problems), is_error=True)
            return BAD_INPUT
        except commands.FAILURES as error:
            say(f"error: {str(error) or 'out of memory.'}", is_error=True)
            return FAILED
    except KeyboardInterrupt:
        say("Interrupted.", is_error=True)
        return INTERRUPTED


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Exempt the objects that imports create from garbage collection, for a faster start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _example(name: str | None) -> int:
    cases = bundled_cases()
    if name is None:
        for key, path in cases.items():
            say(f"{key:16}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    else:
        print_file(cases[name].read_text(encoding="utf-8").rstrip())
    return SUCCESS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cosim",
        description="Test microgrid controllers against a Modelica plant.",
        epilog="Exit status: 0 success; 1 a run or a check failed; 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("microgrid-cosim"))
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, text: str, *groups: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        _add_shared(command, groups)
        return command

    plant_options = ("case", "folder", "fmu", "importer")
    add("run", "co-simulate a case", *plant_options, "controller")

    example = add("example", "list the bundled cases, or print one")
    which = example.add_mutually_exclusive_group()
    which.add_argument("name", nargs="?", type=str.lower, choices=list(bundled_cases()))
    which.add_argument("--fmu", metavar="FILE", help="print a case to start from for this FMU")

    convert = add("import", "convert a pandapower or MATPOWER network to a case file")
    option = convert.add_argument
    option("file", metavar="FILE", type=Path, help="pandapower's .json, or MATPOWER's .m or .mat")
    text = "the case file to write (default: FILE's name with .toml, in this folder)"
    option("-o", "--output", metavar="CASE.toml", type=Path, help=text)
    text = "add a grid-forming inverter at a bus's index, such as 5:2MVA; may be repeated"
    option("--inverter", metavar="BUS:RATING", action="append", default=[], help=text)
    option("--island", action="store_true", help="part the site from each external grid")
    text = "make each gen a genset, and each storage a grid-forming battery"
    option("--machines", action="store_true", help=text)
    text = 'follow a SimBench network\'s profiles for an hour from a stamp, as "2016-06-01 12:00"'
    option("--profiles", metavar="START", help=text)
    option(
        "--frequency", metavar="HZ", help="of a MATPOWER case that has no mpc.freq (default: 50)"
    )
    option("--force", action="store_true", help="replace a case file that has been edited")

    build = add("build", "build a case's plant, or your own Modelica model, as an FMU", "case")
    _add_shared(build, ["compiler", "target"])
    build.add_argument("--model", metavar="NAME", help="build this class; CASE is then a .mo file")
    text = "a folder of Modelica libraries that the model uses; may be repeated"
    build.add_argument("--library", metavar="DIR", action="append", default=[], help=text)
    build.add_argument(
        "-o", "--output", metavar="FILE.fmu", type=Path, default=Path("results", "plant.fmu")
    )

    add("modelica", "write the library and a case's model, for OMEdit", "case", "folder")

    analyze = add("analyze", "operating points, modes, lifted model and loop check", "case")
    _add_shared(analyze, ["folder", "controller"])
    analyze.add_argument(
        "--locus",
        metavar="KEY[=LOW,HIGH]",
        default="*.mp",
        help="the parameter of the root locus (default: *.mp, from a tenth to ten times its value)",
    )

    check = add("crosscheck", "compare the FMU with the Python model", *plant_options)
    check.add_argument("--tolerance", metavar="PU", type=float, help="per unit (default: 0.002)")

    add("identify", "fit a model to an experiment on the plant", *plant_options)

    add("reproduce", "run the case studies of Ma and Wang's paper", "folder", "fmu", "importer")

    text = "run a grid of cases, or Monte Carlo; resumes if run again"
    sweep = add("sweep", text, *plant_options, "many runs")
    sweep.add_argument(
        "--samples", metavar="N", type=int, default=1, help="seeds for each point of the grid"
    )

    text = "run each single contingency, and judge it by the limits; resumes if run again"
    screen = add("screen", text, "case", "folder", "compiler", "importer", "many runs")
    option = screen.add_argument
    text = "contingencies such as 'trip cable', 'fault b*' or lose; may be repeated"
    option("--only", metavar="NAME", action="append", default=[], help=f"run only {text}")
    option("--skip", metavar="NAME", action="append", default=[], help=f"leave out {text}")
    option("--fault-resistance", metavar="OHM", help="default: 0.05 per unit at each bus")
    option("--clearing-time", metavar="S", default="0.1", help="of each fault (default: 0.1)")
    text = "how long each contingency is followed (default: 2 s beyond grace and clearing)"
    option("--duration", metavar="S", help=text)

    text = "write the plant, the controller and an SSP archive"
    add("export", text, "case", "folder", "fmu", "controller", "target")
    return parser


def _add_shared(command: argparse.ArgumentParser, groups: Sequence[str]) -> None:
    option = command.add_argument
    if "case" in groups:
        text = f"a case file or a bundled case (default: {DEFAULT_CASE})"
        option("case", metavar="CASE", nargs="?", default=DEFAULT_CASE, help=text)
        text = "change a value of the case, such as der2.mp=1e-4; may be repeated"
        option("--set", metavar="KEY=VALUE", action="append", default=[], help=text)
    if "folder" in groups:
        text = "the folder for the output (default: results)"
        option("-o", "--output", metavar="DIR", type=Path, default=Path("results"), help=text)
    if "fmu" in groups or "compiler" in groups:
        plant = command.add_mutually_exclusive_group()
        plant.add_argument(
            "--compiler",
            type=str.lower,
            choices=["auto", "openmodelica", "embedded"],
            default="auto",
            help="auto, the default, takes OpenModelica if omc is found",
        )
        if "fmu" in groups:
            plant.add_argument("--fmu", metavar="FILE", help="use this FMU as the plant")
    if "target" in groups:
        option("--fmi", metavar="{2,3}", default=2, help="the version of FMI (default: 2)")
        text = (
            "a binary for linux64, win64, darwin64, all of these, or a platform of FMI 3.0 such as "
            "aarch64-linux; may be repeated (default: for this machine)"
        )
        option(
            "--platform", dest="platforms", metavar="NAME", action="append", default=[], help=text
        )
    if "importer" in groups:
        text = "default: fmpy. For model exchange, fmpy-cvode takes CVODE in place of our solver"
        choices = ["fmpy", "fmpy-cvode", "pyfmi"]
        option("--importer", type=str.lower, choices=choices, default="fmpy", help=text)
        text = "co-simulation or model exchange (default: cs, but me for OpenModelica's FMUs)"
        option("--interface", type=str.lower, choices=["cs", "me"], help=text)
    if "many runs" in groups:
        text = "a kind, FILE.py:NAME or FILE.fmu; may be repeated"
        option("--controller", metavar="CONTROLLER", action="append", help=text)
        text = "one axis of the grid"
        option("--vary", metavar="KEY=V1,V2,...", action="append", default=[], help=text)
        where = command.add_mutually_exclusive_group().add_argument
        where("--workers", metavar="N", type=int, help="local processes (default: cores)")
        where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    if "controller" in groups:
        text = "use this controller: a kind, FILE.py:NAME or FILE.fmu"
        option("--controller", metavar="CONTROLLER", help=text)
