"""The `[limits]` table: what a run must keep within, and the signals to which that applies."""

import dataclasses
import fnmatch
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cosim.casefile.voltage_levels import nominal_voltages
from pycontrol import Microgrid
from pycontrol.model.flows import flow_signals
from pycontrol.model.signals import Signal
from pycontrol.rules import NON_NEGATIVE, Rule, number, show, suggest, validate

MARGIN = 0.002  # per unit by which a signal may be beyond a limit without passing it

_FREQUENCY_RANGE = 0.02  # of the nominal frequency, to each side
_MOST_PER_UNIT = 10  # a larger limit must have been meant in V or in %
_LOADING = Rule(
    f'above 0 and at most {_MOST_PER_UNIT}, in per unit (or write "120 %")',
    lambda value: 0 < value <= _MOST_PER_UNIT,
)
_UNSERVED = Rule('a share from 0 to 1 (or write "5 %")', lambda value: 0 <= value <= 1)


@dataclasses.dataclass(frozen=True)
class Limits:
    """The `[limits]` table. Every run is judged by it, or by its defaults.

    Attributes
    ----------
    voltage
        The lowest and the highest voltage at each live bus, in per unit, as the RMS over one cycle.
    frequency
        The lowest and the highest frequency of each running source, in Hz. The default is the
        nominal frequency ± 2 %.
    loading
        The highest loading of each controlled source and each rated branch, in per unit.
    grace
        The time for which a limit may be passed at a time, in s.
    unserved
        The share of the demanded energy that may go unserved.
    signals
        The low and the high limit of single signals, by a name such as "farm.v" or a pattern such
        as "*.current". A voltage is in per unit, and anything else in its SI unit. They replace the
        general limits of those signals. `math.inf` leaves a side open.

    Raises
    ------
    InputError
        If a value is out of range, or a low limit is not below its high one.

    Examples
    --------
    >>> import dataclasses, cosim
    >>> limits = cosim.Limits(loading=0.4, grace=0.5)
    >>> result = cosim.run(dataclasses.replace(cosim.load_case("three-inverter"), limits=limits))
    >>> result.summary["status"]
    'violated'
    """

    voltage: Sequence[float] = (0.9, 1.1)
    frequency: Sequence[float] | None = None
    loading: float = number(_LOADING, 1.0, unit="1")
    grace: float = number(NON_NEGATIVE, 1.0, unit="s")
    unserved: float = number(_UNSERVED, 0.0, unit="1")
    signals: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        ranges = {"voltage": self.voltage, **self.signals}
        if self.frequency is not None:
            ranges["frequency"] = self.frequency
        problems = (f"{key} {text}" for key, own in ranges.items() if (text := _range_problem(own)))
        validate(self, "limits", problems)
        pairs = {key: tuple(map(float, own)) for key, own in ranges.items()}
        object.__setattr__(self, "voltage", pairs.pop("voltage"))
        object.__setattr__(self, "frequency", pairs.pop("frequency", None))
        object.__setattr__(self, "signals", pairs)

    def frequency_range(self, grid: Microgrid) -> Sequence[float]:
        """Return the lowest and the highest frequency in Hz, also where they are the default."""
        spread = _FREQUENCY_RANGE * grid.frequency
        return self.frequency or (grid.frequency - spread, grid.frequency + spread)


def _range_problem(given: Any) -> str | None:
    is_pair = not isinstance(given, str) and hasattr(given, "__len__") and len(given) == 2
    if not is_pair or not all(map(_is_number, given)):
        return f"must be a low and a high limit, as [low, high], not {show(given)}."
    if given[0] >= given[1]:
        return f"has its low limit ({given[0]:g}) at or above its high one ({given[1]:g})."
    return None


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


@dataclasses.dataclass(frozen=True)
class SignalLimit:
    """The limits of one signal.

    Attributes
    ----------
    signal
        The signal, with its SI unit and its per-unit base.
    low, high
        In per unit for a voltage, and otherwise in the signal's unit.
    key
        The key of `[limits]` that they come from, such as "voltage" or "*.current".
    """

    signal: Signal
    low: float
    high: float
    key: str

    @property
    def scale(self) -> float:
        """The signal's value, in its SI unit, at which a limit is 1."""
        return self.signal.base if self.signal.unit == "V" else 1.0

    @property
    def unit(self) -> str:
        """The unit of `low` and `high`."""
        return "pu" if self.signal.unit in {"V", "1"} else self.signal.unit

    @property
    def base(self) -> float:
        """One per unit, in the unit of the limits.

        A power or a current counts in per unit of its limit, if that is below its usual base.
        """
        base = self.signal.base / self.scale
        sizes = [abs(limit) for limit in (self.low, self.high) if 0 < abs(limit) < math.inf]
        return min(base, max(sizes, default=base)) if self.unit in {"W", "var", "A"} else base


def watchable_signals(grid: Microgrid) -> dict[str, Signal]:
    """Return the signals that can have a limit, by name: the states, the outputs and the flows."""
    found = {name: grid.signals[name] for name in [*grid.states, *grid.output_units]}
    for bus, volts in nominal_voltages(grid).items():
        if (name := f"{bus}.v") in found:
            found[name] = dataclasses.replace(found[name], base=volts)
    return found | flow_signals(grid)


def matching_signals(pattern: str, signals: Mapping[str, Signal]) -> list[Signal]:
    """Find the signals that a name or a pattern with "*" stands for."""
    return [signal for name, signal in signals.items() if fnmatch.fnmatchcase(name, pattern)]


def signal_limits(limits: Limits, grid: Microgrid) -> list[SignalLimit]:
    """Apply the table to a network. A name wins over a pattern, and that over a general limit."""
    signals = watchable_signals(grid)
    buses = [f"{bus}.v" for bus in grid.buses]
    general = {
        "voltage": (buses if grid.has_network else grid.source_signals("voltage"), limits.voltage),
        "frequency": (grid.source_signals("frequency"), limits.frequency_range(grid)),
        "loading": (
            [k for k, s in signals.items() if s.key == "loading"],
            (-math.inf, limits.loading),
        ),
    }
    found = {
        name: SignalLimit(signals[name], low, high, key)
        for key, (names, (low, high)) in general.items()
        for name in names
        if name in signals
    }
    for key in sorted(limits.signals, key=lambda key: key in signals):
        low, high = limits.signals[key]
        found |= {s.name: SignalLimit(s, low, high, key) for s in matching_signals(key, signals)}
    return list(found.values())


def limit_problems(limits: Limits, grid: Microgrid) -> Iterator[str]:
    """Check that each limit has a signal, and that its numbers can be in that signal's unit."""
    signals = watchable_signals(grid)
    units = {"voltage": {"V"}, "frequency": {"Hz"}}
    for key in limits.signals:
        units[key] = {signal.unit for signal in matching_signals(key, signals)}
        if not units[key]:
            yield f"limits: there is no signal {show(key)}.{_missing_hint(key, grid, signals)}"
        elif len(units[key]) > 1:
            yield f"limits: {show(key)} fits signals in several units. Give each its own limit."
    ranges = {
        "voltage": limits.voltage,
        "frequency": limits.frequency_range(grid),
        **limits.signals,
    }
    for key, (low, high) in ranges.items():
        largest = max((abs(limit) for limit in (low, high) if math.isfinite(limit)), default=0)
        if (units[key] == {"V"} or key.endswith(".loading")) and largest > _MOST_PER_UNIT:
            example = 'Write 1.05 or "105 %".'
            yield f"limits: {key} is in per unit, so {largest:g} cannot be meant. {example}"
        if units[key] == {"Hz"} and not low <= grid.frequency <= high:
            yield (
                f"limits: {key} is in Hz, and {low:g} to {high:g} leaves out the nominal "
                f"{grid.frequency:g} Hz."
            )


def _missing_hint(name: str, grid: Microgrid, signals: Mapping[str, Signal]) -> str:
    if name in grid.input_names:
        return " That is an input. controller.limit bounds the setpoints."
    if name.removesuffix(".loading") in {part.name for part in grid.branches}:
        return " A line has a loading once it has its max_current."
    return suggest(name, signals)
