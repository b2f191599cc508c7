"""Reading the fields of a MATPOWER case from an .m file, without running it.

Each statement is an assignment to a field, a known unit conversion, or known to change nothing.
Any other statement is refused.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from cosim.network_import.arithmetic import evaluate
from cosim.network_import.matpower import NUMERIC_FIELDS, CaseFields
from cosim.network_import.remarks import counted
from pycontrol import InputError
from pycontrol.model.network import Array
from pycontrol.rules import show

_REMEDY = "In MATPOWER, savecase('plain.m', loadcase(FILE)) writes the case as plain numbers."

# A quote that directly follows a value is a transpose, and starts no string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_TOKEN = re.compile(
    rf"""(?P<string>{_STRING})|(?P<comment>%.*)|(?P<continuation>\.\.\..*\n?)"""
    r"""|(?P<open>[\[({])|(?P<close>[\])}])|(?P<separator>[;,\n])|[^'"%.\[\](){};,\n]++|."""
)
_HEADER = re.compile(r"function\b\s*(?:\[?\s*(?P<result>\w+)\s*\]?\s*=)?.*", re.S)
_ASSIGNMENT = re.compile(r"mpc\.(?P<field>\w+)(?P<subfield>[\w.]*)\s*=\s*(?P<value>.*)", re.S)
_POWER_FACTOR = re.compile(r"pf\s*=\s*(?P<value>.*)", re.S)
_COLUMN_NAMES = re.compile(r"\[(?P<names>[A-Z0-9_~,\s]+)\]\s*=\s*(?P<function>idx_\w+)")
_EMPTY = re.compile(r"""\[[\s;]*\]|\{[\s;]*\}|''|\"\"""")

# MATPOWER's own feeders hold Ω and kW, and end in these statements, here with no blanks or commas.
_VOLTAGE_BASE = "Vbase=mpc.bus(1BASE_KV)*1e3"
_POWER_BASE = "Sbase=mpc.baseMVA*1e6"
_FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
_FROM_KW = re.compile(r"mpc\.bus\(:\[PDQD\]\)=mpc\.bus\(:\[PDQD\]\)(?P<factor>\.?[*/][^+]+)")
_Q_FROM_S = "mpc.bus(:QD)=mpc.bus(:PD)*sin(acos(pf))"
_P_FROM_S = "mpc.bus(:PD)=mpc.bus(:PD)*pf"
# The columns that they use, counted from 0
_PD, _QD, _BASE_KV, _BR_R, _BR_X = 2, 3, 9, 2, 3
# The function that must define each of those names, and the name's place among its results
_DEFINITIONS = {
    "PD": ("idx_bus", 6),
    "QD": ("idx_bus", 7),
    "BASE_KV": ("idx_bus", 13),
    "BR_R": ("idx_brch", 2),
    "BR_X": ("idx_brch", 3),
}


def read_script(text: str) -> CaseFields:
    """Read the fields that a case file assigns, up to its first `return`.

    Parameters
    ----------
    text
        The content of the .m file.

    Returns
    -------
    CaseFields
        The fields, in MATPOWER's units.

    Raises
    ------
    InputError
        If a statement is not a known one, or a table holds anything but numbers.
    """
    statements = list(_statements(_without_block_comments(text)))
    result = "mpc"
    if statements and (header := _HEADER.fullmatch(statements[0])):
        result = header["result"] or result
        del statements[0]
    fields = CaseFields()
    variables: dict[str, float] = {}
    for position, statement in enumerate(statements):
        if statement in {"return", "end", "endfunction"}:
            skipped = [s for s in statements[position + 1 :] if s not in {"end", "endfunction"}]
            if skipped:
                subject = f"{counted(len(skipped), 'statement')} after {statement}"
                fields.notes.append(f"Left out: {subject}: MATLAB stops there too.")
            break
        sets_another_struct = result != "mpc" and re.search(r"\bmpc\.", statement)
        renamed = re.sub(rf"\b{result}\.", "mpc.", statement)
        if sets_another_struct or not _apply(renamed, fields, variables):
            raise InputError(f"{show(statement)} is code, which is not run. {_REMEDY}")
    return fields


def _without_block_comments(text: str) -> str:
    """Remove the lines from each %{ to its %}. Such blocks nest."""
    lines, depth = [], 0
    for line in re.split(r"\r\n?|\n", text):
        if line.strip() == "%{":
            depth += 1
        elif line.strip() == "%}" and depth:
            depth -= 1
        elif not depth:
            lines.append(line)
    return "\n".join(lines)


def _statements(text: str) -> Iterator[str]:
    """Split at each comma, semicolon and line end outside brackets, and drop the comments."""
    tokens: list[str] = []
    depth = 0
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        if kind == "open":
            depth += 1
        elif kind == "close":
            depth -= 1
        if kind == "separator" and not depth:
            if statement := "".join(tokens).strip():
                yield statement
            tokens = []
        else:
            tokens.append(" " if kind in {"comment", "continuation"} else token[0])
    statement = "".join(tokens).strip()
    if depth:
        raise InputError(f"{show(statement)} is cut short, or its brackets do not match.")
    if statement:
        yield statement


def _apply(statement: str, fields: CaseFields, variables: dict[str, float]) -> bool:
    """Apply a statement to the fields or the variables, and return whether it is a known one."""
    if found := _ASSIGNMENT.fullmatch(statement):
        field, value = found["field"], found["value"]
        if field in NUMERIC_FIELDS:
            if found["subfield"]:
                return False
            fields.matrices[field] = _matrix(f"mpc.{field}", value)
        elif field == "version":
            fields.version = value.strip("'\"")
        elif not _EMPTY.fullmatch(value):
            fields.unread.append(field)
        return True
    if found := _COLUMN_NAMES.fullmatch(statement):
        names = found["names"].replace(",", " ").split()
        return all(
            _DEFINITIONS[name] == (found["function"], place)
            for place, name in enumerate(names)
            if name in _DEFINITIONS
        )
    try:
        return statement == "define_constants" or _convert_units(statement, fields, variables)
    except (KeyError, IndexError, ValueError, ArithmeticError):  # an operand is missing or invalid
        return False


def _convert_units(statement: str, fields: CaseFields, variables: dict[str, float]) -> bool:
    """Apply one of the unit conversions of MATPOWER's feeders, and return whether it is one."""
    matrices, compact = fields.matrices, re.sub(r"[\s,]", "", statement)
    if found := _POWER_FACTOR.fullmatch(statement):
        variables["pf"] = evaluate(found["value"])
    elif compact == _VOLTAGE_BASE:
        variables["Vbase"] = float(matrices["bus"][0, _BASE_KV]) * 1e3
    elif compact == _POWER_BASE:
        variables["Sbase"] = matrices["baseMVA"].item() * 1e6
    elif compact == _FROM_OHMS:
        matrices["branch"][:, [_BR_R, _BR_X]] *= variables["Sbase"] / variables["Vbase"] ** 2
    elif (found := _FROM_KW.fullmatch(compact)) and not re.search(r"[\d)]-", found["factor"]):
        matrices["bus"][:, [_PD, _QD]] /= 1 / evaluate(f"1{found['factor'].lstrip('.')}")
    elif compact == _Q_FROM_S:
        matrices["bus"][:, _QD] = matrices["bus"][:, _PD] * math.sin(math.acos(variables["pf"]))
    elif compact == _P_FROM_S:
        matrices["bus"][:, _PD] *= variables["pf"]
    else:
        return False
    return True


def _matrix(name: str, text: str) -> Array:
    """Parse a number, or a matrix of numbers in brackets."""
    if text.startswith("[") != text.endswith("]"):
        raise InputError(f"{name} is not a plain table of numbers. {_REMEDY}")
    # In brackets, "1 - 2" is one number and "1 -2" is two.
    joined = re.sub(r"[ \t]*+([*/^])[ \t]*|[ \t]*+([-+])[ \t]+", r"\1\2", text.strip("[]"))
    lines = re.split(r"[;\n]", joined)
    rows = [cells for line in lines if (cells := line.replace(",", " ").split())]
    if len(set(map(len, rows))) > 1:
        raise InputError(f"{name} is cut short, or its rows differ in length.")
    return np.array([[_number(name, cell) for cell in row] for row in rows], ndmin=2)


def _number(name: str, cell: str) -> float:
    try:
        return evaluate(cell)
    except ValueError:
        raise InputError(f"{name} holds {show(cell)}, which is not a number. {_REMEDY}") from None
