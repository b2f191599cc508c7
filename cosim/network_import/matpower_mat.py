"""Reading the fields of a MATPOWER case from a .mat file."""

import io
from typing import Any

import numpy as np
import scipy.io

from cosim.network_import.matpower import NUMERIC_FIELDS, CaseFields
from cosim.network_import.remarks import listing, quoted
from pycontrol import InputError
from pycontrol.model.network import Array

# Fields that pandapower's to_mpc adds for parts of the circuit that MATPOWER's tables cannot hold
_PANDAPOWER_FIELDS = frozenset(
    """branch_g branch_r_asym branch_x_asym branch_g_asym branch_b_asym
    svc tcsc ssc vsc bus_dc""".split()
)
_SLACK_WEIGHT = 25  # the harmless column that to_mpc appends to `gen`, counted from 0


def read_mat(content: bytes) -> CaseFields:
    """Read a file that holds a case as a struct, or its fields as separate variables.

    Parameters
    ----------
    content
        The bytes of a .mat file, of a version before 7.3.

    Returns
    -------
    CaseFields
        The fields, in MATPOWER's units. Of several cases, they are those of `mpc`, or the first.

    Raises
    ------
    InputError
        If the file is damaged, or a table holds anything but real numbers.
    """
    try:
        loaded = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
    except NotImplementedError:
        raise InputError("a .mat file of version 7.3 is not read. Save it with -v7.") from None
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(f"this .mat file cannot be read: {str(error)[:200]}.") from None
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    structs = [name for name, v in variables.items() if isinstance(v, dict) and "bus" in v]
    fields, case = CaseFields(), variables
    if "mpc" in structs or (structs and "bus" not in variables):
        chosen = "mpc" if "mpc" in structs else structs[0]
        case = variables.pop(chosen)
        if variables:
            others = listing(map(quoted, variables), most=None)
            fields.notes.append(f"Left out: {others}: the case is the variable {quoted(chosen)}.")
    for name, value in case.items():
        if name in NUMERIC_FIELDS:
            fields.matrices[name] = _matrix(name, value)
        elif name == "version":
            fields.version = str(value)
        elif name in _PANDAPOWER_FIELDS:
            if _matrix(name, value).any():
                raise InputError(
                    f"{name} is not MATPOWER's. Save the network with to_json instead."
                )
        elif not (isinstance(value, np.ndarray) and value.size == 0):
            fields.unread.append(name)
    if "internal" in case and "gen" in fields.matrices:  # the mark of pandapower's to_mpc
        fields.matrices["gen"] = fields.matrices["gen"][:, :_SLACK_WEIGHT]
    return fields


def _matrix(name: str, value: Any) -> Array:
    try:
        matrix = np.array(value, complex, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"mpc.{name} is not a plain table of numbers.") from None
    if np.nan_to_num(matrix.imag).any():
        raise InputError(f"mpc.{name} holds complex numbers, and MATPOWER's tables are real.")
    return matrix.real
