"""The extreme values of a whole run, which do not depend on its output step."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.schedule import Event, is_command
from cosim.casefile.voltage_levels import nominal_voltages
from cosim.master.samples import Samples
from cosim.master.synchroniser import Synchroniser
from cosim.results.metrics import schedule, shifted
from cosim.results.summary import Summary
from pycontrol.model.islands import Flags
from pycontrol.model.network import Array

OVERLOAD = 1.25  # per unit of the rating
SPIKE = 1.5  # per unit of the nominal voltage

EXTREMES = {
    "lowest_voltage": ("V", "Lowest bus voltage"),
    "highest_voltage": ("V", "Highest bus voltage"),
    "lowest_frequency": ("Hz", "Lowest frequency of a source"),
    "highest_frequency": ("Hz", "Highest frequency of a source"),
    "highest_loading": ("pu", "Highest √(P² + Q²) / rating of a source"),
    "highest_current": ("pu", "Highest output current of a source, over its rated current"),
}

_SPIKE_WINDOW = 1.5e-3  # s; a voltage jump this soon after an event is attributed to it


@dataclasses.dataclass(frozen=True, eq=False)
class Overload:
    """An interval with a loading above `OVERLOAD`. `loading` and `powers` sum its samples."""

    start: float
    end: float
    samples: int
    loading: float
    powers: Array  # P + jQ of every source


@dataclasses.dataclass(frozen=True)
class Peak:
    """An extreme value, with its bus or source and its time."""

    value: float
    where: str
    time: float
    base: float = 1.0  # peaks are compared as value / base, since voltage levels differ


class Extremes:
    """Observes the samples of a run, and keeps their extremes.

    The voltage error counts from the time `since`, but not during the `synchronisations`.
    """

    def __init__(
        self, case: Case, since: float, synchronisations: Sequence[Synchroniser] = ()
    ) -> None:
        grid = case.microgrid
        self._case, self._since, self._synchronisations = case, since, synchronisations
        self._names = [source.name for source in grid.controlled]
        self._nominal = np.array(list(nominal_voltages(grid).values()))
        self._rated_currents = np.array(
            [
                s.rating / (grid.nominal_voltages.get(s.bus, s.vset) * 3**0.5)
                for s in grid.controlled
            ]
        )
        self._has_levels = len(set(self._nominal)) > 1
        keys = ("P", "Q", "loading", "current", "voltage", "frequency")
        self._columns = [*map(grid.source_signals, keys), [f"{bus}.v" for bus in grid.buses]]
        self._event_times = np.unique([e.time for e in case.changes if changes_circuit(e)])
        self._last_voltages: Array | None = None
        self._is_above = np.zeros(len(self._names), bool)

        self.end = 0.0
        self.peaks: dict[str, Peak] = {}  # `EXTREMES`, and "error"
        self.loadings: dict[str, Peak] = {}
        self.longest: dict[int, Overload] = {}  # by the source's index
        self.latest: dict[int, Overload] = {}
        self.spikes: dict[float, Peak] = {}  # by the event's time

    def observe(self, samples: Samples) -> None:
        time, closed, live = samples.time, samples.closed, samples.live
        self.end = float(time[-1])
        P, Q, loading, current, own_voltage, frequency, voltage = map(
            samples.columns, self._columns
        )
        error = abs(own_voltage - schedule(self._case, time, "reference"))
        error *= (time >= self._since)[:, None]
        is_scored = samples.regulated & ~shifted(self._case, time, self._synchronisations)

        def keep(
            key: str, values: Array, counts: Flags, names: list[str], bases: Array | None = None
        ) -> None:
            """Update the peak `key` from the values that count. An empty key means a loading."""
            if not (counts := counts & ~np.isnan(values)).any():
                return
            sign = -1 if key.startswith("lowest") else 1
            if bases is None:
                bases = np.ones(len(names))
            scores = np.where(counts, sign * values / bases, -np.inf)
            row, column = divmod(int(scores.argmax()), len(names))
            peak = Peak(
                float(values[row, column]), names[column], float(time[row]), float(bases[column])
            )
            peaks = self.peaks if key else self.loadings
            old = peaks.get(key or names[0])
            if not old or sign * peak.value / peak.base > sign * old.value / old.base:
                peaks[key or names[0]] = peak

        for end in ("lowest", "highest"):
            keep(f"{end}_voltage", voltage, live, list(self._case.microgrid.buses), self._nominal)
            keep(f"{end}_frequency", frequency, closed, self._names)
        keep("highest_loading", loading, closed, self._names)
        keep("highest_current", current / self._rated_currents, closed, self._names)
        keep("error", error, is_scored, self._names)
        for k, name in enumerate(self._names):
            keep("", loading[:, k : k + 1], np.ones((1, 1), bool), [name])
        self._find_overloads(time, loading, P + 1j * Q)
        self._find_spikes(time, voltage)

    def summary(self) -> Summary:
        """Return the summary's "extremes". Each is None if the run took no sample."""
        found: dict[str, Summary] = {}
        for key, peak in self.peaks.items():
            found[key] = {"value": peak.value, "where": peak.where, "time": peak.time}
            if self._has_levels and "voltage" in key:
                found[key]["per_unit"] = peak.value / peak.base
        if current := self.peaks.get("highest_current"):
            parameters = self._case.microgrid.parts[current.where].parameters()
            found["highest_current"]["limit"] = parameters.get("current_limit")
        loadings = {name: {"value": p.value, "time": p.time} for name, p in self.loadings.items()}
        return {key: found.get(key) for key in EXTREMES} | {"loading": loadings}

    def _find_overloads(self, time: Array, loading: Array, powers: Array) -> None:
        is_above = loading > OVERLOAD
        was_above, self._is_above = self._is_above, is_above[-1]
        for k in np.flatnonzero(is_above.any(axis=0)).tolist():
            edges = np.flatnonzero(np.diff(is_above[:, k], prepend=False, append=False))
            for first, after in edges.reshape(-1, 2).tolist():
                fresh = Overload(float(time[first]), 0.0, 0, 0.0, 0 * powers[0])
                so_far = self.latest[k] if first == 0 and was_above[k] else fresh
                overload = self.latest[k] = Overload(
                    so_far.start,
                    float(time[after - 1]),
                    so_far.samples + after - first,
                    so_far.loading + float(loading[first:after, k].sum()),
                    so_far.powers + powers[first:after].sum(axis=0),
                )
                best = self.longest.get(k, overload)
                if overload.end - overload.start >= best.end - best.start:
                    self.longest[k] = overload

    def _find_spikes(self, time: Array, voltage: Array) -> None:
        first = self._nominal if self._last_voltages is None else self._last_voltages
        before, self._last_voltages = np.vstack([first, voltage[:-1]]), voltage[-1].copy()
        jumps = (voltage > SPIKE * self._nominal) & (voltage > 1.1 * before)
        for row in np.flatnonzero(jumps.any(axis=1)):
            past = self._event_times[self._event_times <= time[row] + 1e-12]
            # An FMU that cannot vary its step gets its events up to a step late.
            if len(past) and time[row] - past[-1] <= _SPIKE_WINDOW + self._case.simulation.step:
                bus = int((jumps[row] * voltage[row] / self._nominal).argmax())
                name = self._case.microgrid.buses[bus]
                peak = Peak(float(voltage[row, bus]), name, float(time[row]))
                if peak.value >= self.spikes.get(float(past[-1]), peak).value:
                    self.spikes[float(past[-1])] = peak


def changes_circuit(event: Event) -> bool:
    """Tell whether an event changes the circuit, as opposed to a setpoint or a reference."""
    return event.key != "vset" and not is_command(event.set)


def describe_extremes(extremes: Summary | None) -> list[str]:
    """Put a summary's "extremes" into sentences. Results of earlier releases have none."""
    if not extremes:
        return []

    def span(quantity: str, key: str = "value") -> str:
        ends = (extremes[f"{end}_{quantity}"][key] for end in ("lowest", "highest"))
        return " to ".join(f"{value:.5g}" for value in ends)

    spans = []
    if lowest := extremes["lowest_voltage"]:
        key, unit = ("per_unit", "per unit") if "per_unit" in lowest else ("value", "V")
        spans.append(f"bus voltages {span('voltage', key)} {unit}")
    if extremes["lowest_frequency"]:
        spans.append(f"frequencies {span('frequency')} Hz")
    ranked = sorted(extremes["loading"].items(), key=lambda item: -item[1]["value"])
    loadings = ", ".join(f"{name} {100 * peak['value']:.0f} %" for name, peak in ranked)
    sentences = [f"Whole run: {', '.join(spans)}."] if spans else []
    if extremes["highest_loading"]:
        sentences.append(f"Highest loading: {loadings}.")
    if (peak := extremes.get("highest_current")) and peak["value"] > OVERLOAD:
        sentences.append(f"Highest current: {peak['where']} {peak['value']:.2f} per unit.")
        if peak["value"] > 1.05 * (peak["limit"] or np.inf):
            sentences[-1] += (
                f" Its limit of {peak['limit']:g} takes milliseconds to act, and cannot stop the "
                "filter's capacitor from discharging."
            )
    return sentences
