"""Presenting every numeric variable of an FMU, and each element of an array, as one real number.

A Real or Float64 scalar keeps its value reference, and is read and set directly. Any other gets a
reference beyond those of FMI, which stands for an `Element`.
"""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cosim.errors import FmuError
from pycontrol.model.network import Array

FIRST_CONVERTED = 2**32  # FMI's own value references are below this

# The least and the greatest value of each type that holds whole numbers
WHOLE_RANGES = {
    "Boolean": (0, 1),
    "Integer": (-(2**31), 2**31 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}
FLOAT_TYPES = {"Real", "Float64", "Float32"}
NUMERIC_TYPES = {*FLOAT_TYPES, *WHOLE_RANGES}

_TRUTH = {"true": "1", "false": "0"}


@dataclasses.dataclass(frozen=True)
class Block:
    """A variable as FMI passes it: all its elements at once, in its own type."""

    type: str
    reference: int
    starts: tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class Element:
    """One number of a `Block`."""

    name: str
    block: Block
    index: int


class BlockAccess(Protocol):
    """What an importer provides for variables that are not Real or Float64 scalars."""

    def get_block(self, block: Block) -> Sequence[float]: ...
    def set_block(self, block: Block, values: Sequence[float]) -> None: ...
    def real_reader(self, references: Sequence[int], values: Array) -> Callable[[], None]: ...
    def real_writer(self, references: Sequence[int], values: Array) -> Callable[[], None]: ...


def split_into_scalars(description: Any) -> dict[int, Element]:
    """Replace the variables of FMPy's model description by scalars, such as "v[1]" and "v[2]".

    Returns the element for which each new value reference stands.
    """
    elements: dict[int, Element] = {}
    scalars = []
    for variable in description.modelVariables:
        is_direct = variable.type in {"Real", "Float64"} and not variable.dimensions
        if is_direct or variable.type not in NUMERIC_TYPES:
            scalars.append(variable)
            continue
        starts = _starts(variable)
        block = Block(variable.type, variable.valueReference, tuple(float(s or 0) for s in starts))
        for index, position in enumerate(np.ndindex(*variable.shape)):
            subscript = f"[{','.join(str(k + 1) for k in position)}]" if position else ""
            scalar = _renamed(variable, subscript)
            scalar.aliases = [_renamed(alias, subscript) for alias in variable.aliases]
            scalar.valueReference = FIRST_CONVERTED + len(elements)
            scalar.start, scalar.dimensions, scalar.derivative = starts[index], [], None
            elements[scalar.valueReference] = Element(scalar.name, block, index)
            scalars.append(scalar)
    description.modelVariables = scalars
    return elements


def _renamed(variable: Any, subscript: str) -> Any:
    renamed = copy.copy(variable)
    renamed.name += subscript
    return renamed


def _starts(variable: Any) -> list[str | None]:
    """Return the start value of each element. One value may stand for all."""
    size = math.prod(variable.shape)
    given: list[str | None] = [_TRUTH.get(word, word) for word in (variable.start or "").split()]
    return given if len(given) == size else (given or [None])[:1] * size


class Converter:
    """Makes the readers and writers of one instance, for references of either sort."""

    def __init__(self, access: BlockAccess, elements: Mapping[int, Element]) -> None:
        self._access, self._elements = access, elements
        self._written: dict[Block, list[float]] = {}  # FMI may forbid reading an input back

    def reader(self, references: Sequence[int], values: Array) -> Callable[[], None]:
        direct, blocks = self._sorted(references)
        if not blocks:
            return self._access.real_reader(references, values)
        reals = np.zeros(len(direct))
        read_reals = self._access.real_reader([references[k] for k in direct], reals)

        def read() -> None:
            if direct:
                read_reals()
                values[direct] = reals
            for block, members in blocks.items():
                found = self._access.get_block(block)
                for place, element in members.items():
                    values[place] = found[element.index]

        return read

    def writer(self, references: Sequence[int], values: Array) -> Callable[[], None]:
        direct, blocks = self._sorted(references)
        if not blocks:
            return self._access.real_writer(references, values)
        reals = np.zeros(len(direct))
        write_reals = self._access.real_writer([references[k] for k in direct], reals)

        def write() -> None:
            if direct:
                reals[:] = values[direct]
                write_reals()
            for block, members in blocks.items():
                written = self._written.setdefault(block, list(block.starts))
                for place, element in members.items():
                    written[element.index] = _in_range(element, float(values[place]))
                is_whole = block.type in WHOLE_RANGES
                self._access.set_block(block, list(map(round, written)) if is_whole else written)

        return write

    def _sorted(
        self, references: Sequence[int]
    ) -> tuple[list[int], dict[Block, dict[int, Element]]]:
        """Return the places of the direct references, and those of the others by their block."""
        direct: list[int] = []
        blocks: dict[Block, dict[int, Element]] = {}
        for place, reference in enumerate(references):
            if element := self._elements.get(reference):
                blocks.setdefault(element.block, {})[place] = element
            else:
                direct.append(place)
        return direct, blocks


def _in_range(element: Element, value: float) -> float:
    """Refuse a value that would wrap around in the variable's type."""
    if bounds := WHOLE_RANGES.get(element.block.type):
        least, greatest = bounds
        if not least - 0.5 < value < greatest + 0.5:
            raise FmuError(
                f'"{element.name}" is of the type {element.block.type}, which holds {least} to '
                f"{greatest}, and cannot take {value:g}."
            )
    return value
