"""A network as pandapower's tables, in plain Python values."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pycontrol import InputError
from pycontrol.components.base import LONGEST_LABEL
from pycontrol.rules import LARGEST, show


@dataclasses.dataclass(frozen=True)
class Row:
    """One element of a network. A value that is None or NaN counts as missing.

    Attributes
    ----------
    table
        The name of its table, such as "line".
    index
        Its index in that table.
    values
        Its values by column, in pandapower's units.
    """

    table: str
    index: Any
    values: Mapping[str, Any]

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def get(self, column: str) -> Any:
        """Return the value in `column`, or None if it is missing."""
        value = self.values.get(column)
        is_nan = isinstance(value, float | np.floating) and math.isnan(value)
        return None if is_nan or value is pd.NA else value

    def number(self, column: str, default: float | None = None) -> float:
        """Read a finite number.

        Parameters
        ----------
        column
            The column's name.
        default
            The result if the value is missing. Without it, the value is required.

        Returns
        -------
        float
            The value, in the column's unit.

        Raises
        ------
        InputError
            If a required value is missing, or the value is not a finite number.
        """
        value = default if self.get(column) is None else self.get(column)
        if value is None:
            raise InputError(f"{self}: {column} is missing.")
        # Through str, an integer too large for a float becomes inf instead of raising.
        if not isinstance(value, numbers.Real) or not -LARGEST < float(str(+value)) < LARGEST:
            raise InputError(f"{self}: {column} must be a finite number, not {show(value)}.")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        """Read a value as `number` does, and raise InputError unless it is above 0."""
        if (value := self.number(column, default)) <= 0:
            raise InputError(f"{self}: {column} must be positive, not {value:g}.")
        return value

    def integer(self, column: str) -> int:
        """Read a required value as `number` does, and raise InputError unless it is whole."""
        if not (value := self.number(column)).is_integer():
            raise InputError(f"{self}: {column} must be a whole number, not {value:g}.")
        return int(value)

    def power(self, p: str = "p_mw", q: str = "q_mvar") -> complex:
        """Return P + jQ in W and var from the columns `p` and `q`, times any `scaling`."""
        return complex(self.number(p), self.number(q, 0)) * self.number("scaling", 1) * 1e6

    def flag(self, column: str, default: bool = False) -> bool:
        """Read true or false, and raise InputError for any other value."""
        value = self.get(column)
        if value is not None and value not in (False, True):
            raise InputError(f"{self}: {column} must be true or false, not {show(value)}.")
        return default if value is None else bool(value)

    def with_values(self, values: Mapping[str, Any]) -> "Row":
        """Return a copy in which `values` replace those of the same columns."""
        return dataclasses.replace(self, values={**self.values, **values})

    @property
    def in_service(self) -> bool:
        """Whether the element is in service, as it is by default."""
        return self.flag("in_service", True)

    @property
    def part_name(self) -> str:
        """The element's name in the case, such as "line7"."""
        return f"{self.table}{self.index}"

    @property
    def label(self) -> str | None:
        """The user's name for the element, cut to the length that a case allows."""
        name = self.get("name")
        text = "" if name is None else str(name).encode(errors="replace").decode()
        return text.strip()[:LONGEST_LABEL] or None


@dataclasses.dataclass(frozen=True)
class Network:
    """A network as a reader found it. `network["line"]` is a table's rows, or an empty list.

    Attributes
    ----------
    tables
        The rows of each table.
    frequency
        The nominal frequency, in Hz.
    name
        The network's name, if it has one.
    options
        The options of pandapower's power flow that were saved with it.
    notes
        Sentences that tell the user what the reader assumed or left out.
    profiles
        SimBench's tables of factors over time.
    """

    tables: Mapping[str, list[Row]]
    frequency: float
    name: str = ""
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    profiles: Mapping[str, pd.DataFrame] = dataclasses.field(default_factory=dict, compare=False)

    def __getitem__(self, table: str) -> list[Row]:
        return self.tables.get(table, [])
