"""The import command."""

import re
from argparse import Namespace
from collections import Counter
from pathlib import Path

from cosim.casefile.units import read_number
from cosim.cli.console import say
from cosim.network_import.converting import AddedInverter, Options, convert
from cosim.network_import.files import read_network
from cosim.network_import.remarks import counted
from cosim.network_import.writing import is_unedited
from cosim.reports.saving import protect
from cosim.support.storage import require_folder, write_files
from pycontrol import InputError
from pycontrol.rules import POSITIVE, show


def import_network(arguments: Namespace) -> bool:
    """Convert a network's file to a case file.

    Parameters
    ----------
    arguments
        The parsed options of `cosim import`.

    Returns
    -------
    bool
        True, since every failure raises.

    Raises
    ------
    InputError
        If an option or the network is invalid, or the output would replace an edited file.
    """
    file = arguments.file
    output = arguments.output or Path(f"{file.stem}.toml")
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the name of a case file ends in .toml.")
    require_folder(output.parent)
    protect(file, [output])
    if output.is_file() and not (arguments.force or is_unedited(output)):
        raise InputError(f"{output} holds work of yours. Choose another name, or add --force.")
    profile_file = output.with_name(f"{output.stem}-profiles.csv")
    inverters = list(map(_inverter, arguments.inverter))
    frequency = arguments.frequency
    if frequency:
        frequency = read_number(frequency, "Hz", "--frequency")
    if frequency is not None and (problem := POSITIVE.problem(frequency)):
        raise InputError(f"--frequency {problem}")
    try:
        network = read_network(file, frequency)
        options = Options(arguments.island, arguments.machines, arguments.profiles)
        conversion = convert(network, inverters, options, file.name, profile_file.name)
    except InputError as error:
        raise InputError(*(f"{file}: {problem}" for problem in error.problems)) from None
    files = {output.name: conversion.text.encode()}
    if not conversion.profiles.empty:
        files[profile_file.name] = conversion.profiles.to_csv(index=False).encode()
        is_other = profile_file.exists() and profile_file.read_bytes() != files[profile_file.name]
        if is_other and not arguments.force:
            raise InputError(
                f"{profile_file} holds other data. Choose another name, or add --force."
            )
    write_files(output.parent, files)
    grid = conversion.case.microgrid
    counts = Counter(part.kind for part in grid.components)
    parts = [counted(count, kind) for kind, count in counts.items()]
    say(f"Wrote {output}: {', '.join([counted(len(grid.buses), 'bus'), *parts])}.")
    return True


def _inverter(text: str) -> AddedInverter:
    if not (found := re.fullmatch(r"\s*[bB]?([0-9]{1,18})\s*:(.+)", text)):
        raise InputError(
            f"--inverter takes a bus's index and a rating, such as 5:2MVA, not {show(text)}."
        )
    return AddedInverter(bus=int(found[1]), rating=found[2])
