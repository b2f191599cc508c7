"""Recognising a network file by its content, and passing it to its reader."""

import re
from pathlib import Path

from cosim.network_import import matpower
from cosim.network_import.matpower_mat import read_mat
from cosim.network_import.matpower_script import read_script
from cosim.network_import.pandapower_net import from_json
from cosim.network_import.tables import Network
from fmu_build.sources import decode
from pycontrol import InputError

MAX_BYTES = 200 * 2**20

_AS_JSON = "If you trust it, open it in pandapower, and save it with to_json."


def read_network(path: Path, frequency: float | None = None) -> Network:
    """Read a network file as data. Nothing in it is run.

    Parameters
    ----------
    path
        pandapower's JSON, or MATPOWER's .m or .mat.
    frequency
        The nominal frequency in Hz, for a MATPOWER case that has none.

    Returns
    -------
    Network
        The network, as pandapower's tables.

    Raises
    ------
    InputError
        If the file cannot be read, is of another format, or states another frequency.
    """
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than {MAX_BYTES // 2**20} MiB.")
    if content.startswith(b"\x80") or path.suffix.lower() in {".p", ".pkl", ".pickle"}:
        raise InputError(f"a pickle file runs code when it is read, so it is refused. {_AS_JSON}")
    if content.startswith((b"# Created by Octave", b"Octave-1-", b"\x89HDF")):
        raise InputError(
            "this is one of Octave's own formats. Save the case as MATLAB does: "
            "save('-v7', 'case.mat', 'mpc')."
        )
    if content.startswith(b"MATLAB"):
        network = matpower.to_network(read_mat(content), frequency)
    elif (text := decode(content)).lstrip().startswith("{"):
        network = from_json(text)
    elif "\0" not in text and re.search(r"baseMVA\s*=", text):
        network = matpower.to_network(read_script(text), frequency)
    else:
        raise InputError("this is neither pandapower's JSON nor a MATPOWER case (.m or .mat).")
    if frequency not in {None, network.frequency}:
        raise InputError(f"its frequency is {network.frequency:g} Hz. Leave --frequency out.")
    return network
