"""Reading a pandapower network, as an object or as JSON. Nothing here imports pandapower."""

import json
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cosim.network_import.remarks import UNKNOWN, quoted
from cosim.network_import.schema import KNOWN_ENTRIES
from cosim.network_import.tables import Network, Row
from pycontrol import InputError
from pycontrol.rules import show

_NOT_JSON = "this is not a network that pandapower.to_json wrote"


def from_net(net: Any) -> Network:
    """Read a network that is in memory.

    Parameters
    ----------
    net
        A pandapowerNet. It is not changed.

    Returns
    -------
    Network
        Its tables, without the results.

    Raises
    ------
    InputError
        If it is not a network of pandapower 2 or later.
    """
    if not isinstance(net, Mapping) or not isinstance(net.get("bus"), pd.DataFrame):
        raise InputError(f"expected a pandapower network, not a {type(net).__name__}.")
    frames, entries = {}, {}
    for name, value in _input_data(net):
        if isinstance(value, pd.DataFrame):
            frames[name] = value.to_dict("split")
        else:
            entries[name] = value
    return _network(frames, entries)


def from_json(text: str) -> Network:
    """Read what `pandapower.to_json` writes, without importing the modules that it names.

    Parameters
    ----------
    text
        The file's content.

    Returns
    -------
    Network
        Its tables, without the results.

    Raises
    ------
    InputError
        If the text is damaged, or is not a network of pandapower 2 or later.
    """
    frames, entries = {}, {}
    try:
        net = _unwrap(json.loads(text))
        if not isinstance(net, dict) or "bus" not in net:
            raise InputError(f"{_NOT_JSON}: it has no table of buses.")
        for name, value in _input_data(net):
            if not isinstance(value, dict):
                entries[name] = value
            elif value.get("_class") == "DataFrame":
                frames[name] = _unwrap(value)
            else:
                entries[name] = value.get("_object", value)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{_NOT_JSON}: {str(error)[:200]}.") from None
    if "bus" not in frames:
        raise InputError(
            f"{_NOT_JSON}, or one from before its version 2. Open it in pandapower, and save it."
        )
    return _network(frames, entries)


def _input_data(net: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the entries that are neither results nor pandapower's internal data."""
    for key, value in net.items():
        if not str(key).startswith(("res_", "_")):
            yield str(key), value


def _unwrap(value: Any) -> Any:
    """Return the data of a serialised object, which may itself be JSON text."""
    inner = value.get("_object", value) if isinstance(value, dict) else value
    return json.loads(inner) if isinstance(inner, str) else inner


def _network(frames: Mapping[str, Any], entries: Mapping[str, Any]) -> Network:
    tables = {name: list(_rows(name, frame)) for name, frame in frames.items()}
    if any("p_kw" in row.values and "p_mw" not in row.values for row in tables.get("load", [])):
        raise InputError(
            "its powers are in kW, as before pandapower 2. Open it there, and save it."
        )
    notes = tuple(
        f"Left out: the entry {quoted(name)}: {UNKNOWN}."
        for name, value in entries.items()
        if name not in KNOWN_ENTRIES and not _is_empty(value)
    )
    header, options = Row("the", "network", entries), entries.get("user_pf_options")
    options = options if isinstance(options, dict) else {}
    profiles = dict(_profiles(entries.get("profiles")))
    return Network(tables, header.positive("f_hz"), header.label or "", options, notes, profiles)


def _profiles(entry: object) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, value in entry.items() if isinstance(entry, dict) else ():
        if isinstance(value, pd.DataFrame):
            yield name, value
        elif isinstance(value, dict) and value.get("_class") == "DataFrame":
            try:
                frame = _unwrap(value)
                yield name, pd.DataFrame(frame["data"], columns=frame["columns"])
            except (KeyError, TypeError, ValueError):
                raise InputError(f"the profiles {quoted(name)} are damaged.") from None


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, str | list | tuple | dict) and not value)


def _rows(name: str, frame: Any) -> Iterator[Row]:
    """Yield the rows of a table that is in the "split" form of pandas."""
    table = quoted(name)
    try:
        pairs = zip(frame["index"], frame["data"], strict=True)
        rows = [(k, dict(zip(map(str, frame["columns"]), v, strict=True))) for k, v in pairs]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the table {table} is damaged.") from None
    for index, values in rows:
        if isinstance(index, numbers.Integral) or (isinstance(index, float) and index.is_integer()):
            yield Row(table, int(index), values)
        else:
            yield Row(table, show(index), values)
