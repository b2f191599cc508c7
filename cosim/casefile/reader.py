"""Reading a case, with all of its mistakes reported at once."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.casefile.as_typed import per_length_keys, table_hint, usual_key, with_totals
from cosim.casefile.bundled import DEFAULT_CASE, bundled_cases
from cosim.casefile.case import Case
from cosim.casefile.document import (
    FORMAT_VERSION,
    MAPS,
    NUMBERS,
    TABLES,
    Document,
    component_kinds,
    keys_of,
    list_kinds,
    to_document,
    top_level,
)
from cosim.casefile.limits import Limits, watchable_signals
from cosim.casefile.limits_table import limits_table, read_limits
from cosim.casefile.mapping import flatten_entries, plant_keys, variable_names
from cosim.casefile.names import controller_names, port
from cosim.casefile.no_network import with_declared_signals
from cosim.casefile.overrides import apply_overrides, names_of
from cosim.casefile.profiles.copies import saved_name
from cosim.casefile.profiles.reading import read_profile
from cosim.casefile.profiles.table import ProfileTable
from cosim.casefile.relay import Relay, read_threshold
from cosim.casefile.schedule import (
    BINARY,
    Event,
    Profile,
    event_targets,
    shorthand_targets,
    target_unit,
)
from cosim.casefile.settings import ControllerSettings
from cosim.casefile.text import read_document
from cosim.casefile.units import read_number, split_quantity, to_number
from pycontrol import Component, InputError, Line, Microgrid, Tuning
from pycontrol.components.opaque import BareInverter
from pycontrol.controllers.identified_lqi import IDENTIFIED_LQI
from pycontrol.model.blackbox import BlackBox
from pycontrol.model.links import as_links
from pycontrol.model.network import size_problems
from pycontrol.model.signals import split_name
from pycontrol.rules import field_problem, show, suggest
from pycontrol.synthesis.sensors import as_patterns

CaseLike = Case | str | os.PathLike[str]

_MAX_PROBLEMS = 50


def load_case(source: CaseLike = DEFAULT_CASE, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file or a bundled case, or copy a `Case`, and apply overrides.

    Parameters
    ----------
    source
        The path of a case file, the name of a bundled case, or a `Case`.
    overrides
        New values by key, such as "der2.mp", "*.mp" or "controller.kind". A number is in SI units.
        A text can carry its unit, such as "1.35 mH".

    Returns
    -------
    Case
        The validated case. A `Case` with no overrides is returned as it is.

    Raises
    ------
    InputError
        If the case cannot be read or is invalid. It lists the mistakes found, up to 50.

    Examples
    --------
    >>> import cosim
    >>> case = cosim.load_case("three-inverter", {"channel.delay": "5 ms"})
    >>> case.channel.delay
    0.005
    """
    if isinstance(source, Case) and not overrides:
        return source
    path = source.path if isinstance(source, Case) else _find(source)
    name = source.name if isinstance(source, Case) else Path(source).stem
    loaded = source.profiles if isinstance(source, Case) else ()
    reader = _Reader(path.resolve().parent if path else Path.cwd(), loaded)
    case = None
    with reader.collecting():
        raw = (
            to_document(source, resolved=False)
            if isinstance(source, Case)
            else read_document(_find(source))
        )
        document = reader.normalize(raw)
        reader.problems += apply_overrides(document, overrides or {})
        document = reader.normalize(document, is_normalized=True)
        if case := reader.read(document):
            reader.problems += _ineffective_overrides(case, document, overrides or {})
    if reader.problems or case is None:
        problems = list(dict.fromkeys(reader.problems))
        if len(problems) > _MAX_PROBLEMS:
            problems[_MAX_PROBLEMS:] = [f"and {len(problems) - _MAX_PROBLEMS} more mistakes."]
        label = name if isinstance(source, Case) else os.fspath(source)
        raise InputError(*(f"{label}: {problem}" for problem in problems))
    actors = source.actors if isinstance(source, Case) else ()
    resolved = path.resolve() if path else None
    return dataclasses.replace(case, name=name, path=resolved, actors=actors)


def _ineffective_overrides(case: Case, document: Document, keys: Iterable[str]) -> Iterator[str]:
    """Report each override of a value that a profile replaces from the start of the run."""
    for profile in case.profiles:
        for key in keys:
            if name := next((n for n in names_of(document, key) if n in profile.columns), None):
                yield f"cannot set {show(key)}: {name} follows {profile.file} from the start."


def _find(source: str | os.PathLike[str]) -> Path:
    path, cases = Path(source), bundled_cases()
    if os.path.exists(path) and not (path.is_dir() and str(source).lower() in cases):
        return path
    if str(source).lower() in cases:
        return cases[str(source).lower()]
    raise InputError(
        f"{source}: there is no such file or bundled case.{suggest(str(source), cases)}"
    )


class _Reader:
    """Collects problems while it reads. A bad value is replaced, so that later checks still run."""

    def __init__(self, folder: Path, profiles: Sequence[Profile]) -> None:
        self._folder = folder
        self._loaded_profiles = {saved_name(profile): profile for profile in profiles}
        self.problems: list[str] = []

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Add the problems of an `InputError` in the block to `problems`, and carry on."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    def normalize(self, raw: Document, *, is_normalized: bool = False) -> Document:
        """Give each table its expected type and each key its canonical spelling.

        Unknown keys are reported and dropped. `is_normalized` tells that `raw` has been through
        here before, and so has every table, whether or not the file has it.
        """
        version = raw.get("format_version", FORMAT_VERSION)
        if to_number(str(version)) != FORMAT_VERSION:
            raise InputError(
                f"format_version is {show(version)}, but this release reads {FORMAT_VERSION}. "
                "Upgrade microgrid-cosim."
            )
        document = self._keys(raw, top_level(), "top level")
        for name, kind in TABLES.items():
            document[name] = self._keys(document.get(name, {}), keys_of(kind), name)
        if (
            document.get("limits") == {} and not is_normalized
        ):  # an empty table asks for the defaults
            document["limits"] = limits_table(Limits())
        for name in MAPS:
            document[name] = dict(self._flatten(self._table(document.get(name, {}), name), name))
        document["plant"] = flatten_entries(document["plant"])
        for name, kind in list_kinds().items():
            items = document.get(name, [])
            items = items if isinstance(items, list | tuple) else [items]
            if issubclass(kind, Component) and (too_many := list(size_problems(kind, len(items)))):
                raise InputError(*too_many)
            document[name] = [
                item if is_data else self._keys(item, keys_of(kind), _place(name, count, item))
                for count, item in enumerate(items, 1)
                if (is_data := name == "profile" and isinstance(item, Profile | pd.DataFrame))
                or isinstance(item, dict)
                or self._table(item, f"{name} {count}")
            ]
        return document

    def _table(self, table: Any, place: str) -> Document:
        if isinstance(table, Mapping):
            return dict(table)
        self.problems.append(f"{place}: expected one table of keys, not {show(table)}.")
        return {}

    def _keys(self, table: Any, known: Collection[str], place: str) -> Document:
        spelling = {key.lower(): key for key in known}
        result: Document = {}
        for key, value in self._table(table, place).items():
            spelled = spelling.get(key.strip().lower())
            if spelled is None and key.lower() in NUMBERS:
                self.problems.append(f"{place}: {key} belongs at the top, before the first table.")
            elif spelled is None:
                hint = table_hint(key) if place == "top level" else ""
                hint = hint or suggest(usual_key(key), known)
                self.problems.append(f"{place}: unknown key {show(key)}.{hint}")
            elif spelled not in result:
                result[spelled] = value
            else:
                self.problems.append(f"{place}: {spelled} is spelled in two ways. Keep one.")
        return result

    def _flatten(self, table: Document, place: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
        """Join nested tables into dotted keys, since TOML nests an unquoted der1.vod."""
        for key, value in table.items():
            if isinstance(value, dict) and depth < 3:
                yield from ((f"{key}.{k}", v) for k, v in self._flatten(value, place, depth + 1))
            else:
                yield key, value

    def read(self, document: Document) -> Case | None:
        """Build the case from a normalised document. Return None if its network is invalid."""
        has_no_network = self._has_no_network(document)
        kinds = component_kinds() | ({"inverter": BareInverter} if has_no_network else {})
        lists = {
            name: [
                self._build(kind, table, _place(name, k, table))
                for k, table in enumerate(document[name], 1)
            ]
            for name, kind in kinds.items()
        }
        if has_no_network:
            document["controller"].setdefault("kind", IDENTIFIED_LQI.name)
        tables = {name: self._build(kind, document[name], name) for name, kind in TABLES.items()}
        top = {key: document[key] for key in NUMBERS if key in document}
        numbers = self._values(Microgrid, top, "top level")
        parts = [part for items in lists.values() for part in items]
        grid = None
        if None not in parts:
            buses = [bus for part in parts for bus in part.buses]
            labels = self._labels(document["labels"], buses)
            with self.collecting():
                grid = (BlackBox if has_no_network else Microgrid)(
                    others=parts, labels=labels, **numbers
                )
                grid = with_declared_signals(
                    grid, document["plant"], {}, tables["controller"] or Tuning()
                )
        events = [self._event(t, grid, f"event {k}") for k, t in enumerate(document["event"], 1)]
        if grid is None:
            return None

        relays = [
            self._relay(t, grid, _place("relay", k, t)) for k, t in enumerate(document["relay"], 1)
        ]
        profiles: list[Profile | pd.DataFrame] = []
        stop = (tables["simulation"] or TABLES["simulation"]()).stop
        for k, table in enumerate(document["profile"], 1):
            if isinstance(table, Profile | pd.DataFrame):
                profiles.append(table)
            elif entry := self._build(ProfileTable, table, f"profile {k}"):
                with self.collecting():
                    loaded = self._loaded_profiles.get(entry.file)
                    if loaded and len(table) > 1:
                        raise InputError(
                            f"profile {k}: its file has been read already. To change how, load the "
                            "case from its own file."
                        )
                    profiles.append(loaded or read_profile(self._folder, entry, grid, stop))
        initial, units = {}, {**grid.state_units, **dict.fromkeys(grid.extra_inputs, "")}
        for name, value in self._respell(document["initial"], units, "initial").items():
            with self.collecting():
                unit, place = units.get(name), f"initial: {name}"
                initial[name] = (
                    _as_extra_input(value, place) if unit == "" else _as_number(value, unit, place)
                )
        plant = document["plant"]
        plant = self._respell(plant, plant_keys(grid) if plant else [], "plant")
        for key in sorted(plant.keys() - variable_names(plant).keys()):
            with self.collecting():
                plant[key] = _as_number(plant[key], "", f"plant: {key}")
        ports = self._respell(document["controller_fmu"], controller_names(grid), "controller_fmu")
        values = {}
        for name, value in document["controller_parameters"].items():
            with self.collecting():
                values[name] = _as_number(value, "", f"controller_parameters: {name}")
        limits = None
        with self.collecting():
            limits = read_limits(document["limits"], grid) if document["limits"] else None
        if tables["simulation"] is None:  # a long placeholder run, so no event is reported as late
            tables["simulation"] = TABLES["simulation"](stop=1e6, step=1e3)
        settings = {name: table for name, table in tables.items() if table}
        return Case(
            grid,
            initial=initial,
            events=list(filter(None, events)),
            plant=plant,
            controller_fmu=ports,
            controller_parameters=values,
            profiles=profiles,  # type: ignore[arg-type]
            relays=list(filter(None, relays)),
            limits=limits,
            saved_run={key: str(value) for key, value in document["saved_run"].items()},
            **settings,
        )

    def _has_no_network(self, document: Document) -> bool:
        """Tell whether the case has only inverters, none with a bus. Report their unused keys."""
        inverters = document["inverter"]
        others = (document[name] for name in component_kinds() if name != "inverter")
        if not inverters or any(others) or any("bus" in table for table in inverters):
            return False
        for count, table in enumerate(inverters, 1):
            if unused := [key for key in table if key not in BareInverter.keys]:
                self.problems.append(
                    f"{_place('inverter', count, table)}: with no bus, {', '.join(unused)} would "
                    f"have no effect. Keep to {', '.join(BareInverter.keys)}, or add the network."
                )
        return True

    def _event(self, table: Document, grid: Microgrid | None, place: str) -> Event | None:
        """Build an event, reading its value in the unit of the input that it sets."""
        name, unit = str(table.get("set")).strip(), None
        targets = [*event_targets(grid), *shorthand_targets(grid)] if grid else []
        if grid and (target := _spellings(targets).get(name.lower())):
            table, unit = table | {"set": target}, target_unit(grid, target)
        if "value" in table:
            value, given = 1.0, table["value"]
            with self.collecting():
                if split_name(name.lower())[1] in BINARY:
                    value = float(_as_bool(given, f"{place}: value"))
                elif grid and table.get("set") in grid.extra_inputs:
                    value = _as_extra_input(given, f"{place}: value")
                else:
                    value = _as_number(given, unit, f"{place}: value")
            table = table | {"value": value}
        event: Event | None = self._build(Event, table, place)
        return event

    def _relay(self, table: Document, grid: Microgrid, place: str) -> Relay | None:
        """Build a relay, reading its threshold in the unit of the signal that it measures."""
        signals, table = watchable_signals(grid), dict(table)
        name = str(table.get("measure")).strip()
        if signal := signals.get(name) or signals.get(_spellings(signals).get(name.lower(), "")):
            table["measure"] = signal.name
            for key in table.keys() & {"below", "above"}:
                given, table[key] = table[key], signal.base  # a placeholder, if it cannot be read
                with self.collecting():
                    table[key] = read_threshold(given, signal, f"{place}: {key}")
        relay: Relay | None = self._build(Relay, table, place)
        return relay

    def _labels(self, table: Document, buses: Iterable[str]) -> dict[str, str]:
        labels = {}
        for bus, label in self._respell(table, buses, "labels").items():
            with self.collecting():
                labels[bus] = _as_text(label, f"labels: {bus}")
        return labels

    def _respell(self, table: Document, names: Iterable[str], place: str) -> Document:
        """Replace each key by the name that it matches, ignoring case and "_" in place of "."."""
        exact = {name: name for name in names}  # "*.Q" and "*.q" can both be names
        spelling = {port(name).lower(): name for name in reversed(exact)}
        spelled = (exact.get(k) or spelling.get(port(k).strip().lower(), k) for k in table)
        result = dict(zip(spelled, table.values(), strict=True))
        if len(result) < len(table):
            self.problems.append(f"{place}: a name is given twice, in two spellings.")
        return result

    def _values(self, kind: type[Any], table: Document, place: str) -> Document:
        """Convert and check the given values, and return the good ones by field name."""
        fields, values = keys_of(kind), {}
        for key, given in table.items():
            with self.collecting():
                value = _convert(fields[key], given, f"{place}: {key}")
                if problem := field_problem(fields[key], value):
                    raise InputError(f"{place}: {key} {problem}")
                values[fields[key].name] = value
        return values

    def _build(self, kind: type[Any], table: Document, place: str) -> Any:
        """Build a data class from a table, or return None if that fails.

        A component gets the placeholder 1.0 for a bad or missing number, so later checks still run.
        """
        per_length = tuple(per_length_keys(table)) if kind is Line else ()
        if per_length:
            given, table = table, table | dict.fromkeys(per_length, 1.0)
            with self.collecting():
                table = with_totals(given, place)
        values = self._values(kind, table, place)
        all_good = len(values) == len(table)
        values |= {"per_length": per_length} if per_length else {}
        for key, field in keys_of(kind).items():
            if key in table and field.default is None and "rule" in field.metadata:
                values.setdefault(field.name, 1.0)
            elif field.default is dataclasses.MISSING and field.name not in values:
                if key not in table:
                    self.problems.append(f'{place}: the key "{key}" is missing.')
                if "rule" not in field.metadata or not issubclass(kind, Component):
                    return None
                values[field.name] = 1.0
        if kind is ControllerSettings:
            fields = {field.name for field in dataclasses.fields(kind)}
            values["options"] = {key: values.pop(key) for key in list(values) if key not in fields}
        if all_good or issubclass(kind, Component):
            with self.collecting():
                return kind(**values)
        return None


def _place(kind: str, count: int, table: Any) -> str:
    """Name a table for a message, such as `line "line2"` or `event 3`."""
    names = [v for k, v in table.items() if k.lower() == "name"] if isinstance(table, dict) else []
    return f"{kind} {show(names[0]) if names and kind != 'event' else count}"


def _convert(field: "dataclasses.Field[Any]", value: Any, place: str) -> Any:
    """Convert a value to its field's type. Accept a quoted number, any letter case, or bus = 1."""
    if "rule" in field.metadata:
        if field.metadata["many"] and isinstance(value, list | tuple | np.ndarray):
            if not len(value):
                raise InputError(f"{place} is an empty list.")
            return [_as_number(item, field.metadata["unit"], place) for item in value]
        return _as_number(value, field.metadata["unit"], place)
    if "as_given" in field.metadata:
        return value
    if field.name == "links":
        return as_links(value)
    if "names" in field.metadata:
        names = value if isinstance(value, list | tuple) else [value]
        return [_as_text(name, place).strip() for name in names]
    if field.name == "measure" and field.default is None:  # the controller's, which is a list
        return as_patterns(value)
    if isinstance(field.default, bool) or field.name == "closed" or "switch" in field.metadata:
        return _as_bool(value, place)
    text = _as_text(value, place)
    text = text if field.name == "label" else text.strip()
    if "choices" not in field.metadata:
        return text
    text = text.lower().replace("_", "-")
    return _spellings(field.metadata["choices"] or ()).get(text, text)


def _spellings(names: Iterable[str]) -> dict[str, str]:
    return {name.lower(): name for name in names}


def _as_text(value: Any, place: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{place} must be text in quotes, not {show(value)}.")
    if re.search("[\ud800-\udfff]", str(value)):  # bytes from a shell in another code page
        raise InputError(f"{place} has a character that is not UTF-8: {str(value)[:60]!a}.")
    return str(value)


def _as_bool(value: Any, place: str) -> bool:
    text = str(value).strip().lower().removesuffix(".0")
    if text not in {"true", "false", "1", "0"}:
        raise InputError(f"{place} must be true or false, not {show(value)}.")
    return text in {"true", "1"}


def _as_extra_input(value: Any, place: str) -> Any:
    """Read the value of an extra input. It takes no unit, since only the FMU knows that."""
    if isinstance(value, str) and split_quantity(value):
        raise InputError(
            f"{place}: an extra input takes a bare number in the FMU's unit, not {show(value)}."
        )
    return float(value) if isinstance(value, bool) else _as_number(value, "", place)


def _as_number(value: Any, unit: str | None, place: str) -> Any:
    """Read a number in `unit`, which is None for an unknown name that is reported elsewhere."""
    if not isinstance(value, str):
        return value
    return 1.0 if unit is None and split_quantity(value) else read_number(value, unit or "", place)
