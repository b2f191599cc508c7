"""What a run has violated: the entries of its summary, and the sentences of its verdict."""

from collections.abc import Iterator, Sequence

from cosim.casefile.case import Case
from cosim.casefile.limits import Limits
from cosim.casefile.units import unit_symbol
from cosim.results.excursions import Excursion, LimitMonitor
from cosim.results.summary import Summary
from cosim.results.supply import DARK, SHED, Outage, SupplyMonitor
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol import Consumer
from pycontrol.components.base import si
from pycontrol.model.signals import split_name

VIOLATED = "violated"  # the code of the diagnostic, and the status of the run
UNWATCHED, ENDS_BEYOND = "limits-unwatched", "ends-beyond-limit"  # the codes of two diagnostics
UNSERVED = "unserved"  # the key of that limit

_OUTAGE_TEXTS = {DARK: "without supply", SHED: "shed"}
_MOST_NAMES = 4
_JOULES_PER_WH = 3600


class Violations:
    """Reads the monitors of a run that has ended."""

    def __init__(self, case: Case, limits: LimitMonitor, supply: SupplyMonitor) -> None:
        self._case, self._monitor, self._table = case, limits, case.limits or Limits()
        self._excursions = limits.violations()
        self._unserved = supply.unserved_energy or 0.0
        self._share = self._unserved / supply.demanded if self._unserved else 0.0
        is_violated = self._share > self._table.unserved + 1e-12
        self._outages = supply.outages() if is_violated else []
        self._allowed_outages = [] if is_violated else supply.outages()

    def entries(self) -> list[Summary]:
        """Return the summary's "violations": the unserved loads, and then the signals."""
        allowed = self._table.unserved
        loads = [
            {
                "signal": f"{each.load}.{UNSERVED}",
                "limit": allowed,
                "worst": self._share,
                "time": each.start,
                "duration": round(each.duration, 9),
                "unit": "pu",
                "key": UNSERVED,
                "excess": self._share - allowed,
            }
            for each in self._outages
        ]
        return loads + [
            {
                "signal": each.limits.signal.name,
                "limit": each.limit,
                "worst": each.worst,
                "time": each.start,
                "duration": each.duration,
                "unit": each.limits.unit,
                "key": each.limits.key,
                "excess": each.excess,
            }
            for each in self._excursions
        ]

    def violated(self) -> Iterator[Diagnostic]:
        """Say what was violated. That is an error if the case has limits of its own."""
        if clauses := [*self._outage_clauses(self._outages), *self._clauses(self._excursions)]:
            parts = [each.load for each in self._outages]
            parts += [each.limits.signal.owner for each in self._excursions]
            yield Diagnostic(
                VIOLATED,
                f"Violated: {'; '.join(clauses)}.",
                parts=list(dict.fromkeys(parts)),
                severity="error" if self._case.limits else "warning",
            )

    def qualifications(self) -> Iterator[Diagnostic]:
        """Say what the limits let pass unserved, and which of them the run could not judge."""
        if clauses := list(self._outage_clauses(self._allowed_outages)):
            message = f"Within the limits, {'; '.join(clauses)}."
            yield Diagnostic("allowed-outage", message, severity="note")
        if undecided := sorted(self._monitor.undecided(), key=lambda each: -each.excess):
            yield Diagnostic(
                ENDS_BEYOND,
                f"Undecided, as the run ends within the grace of {self._table.grace:g} s: "
                f"{'; '.join(self._clauses(undecided))}.",
                "Lengthen simulation.stop.",
                list(dict.fromkeys(each.limits.signal.owner for each in undecided)),
                "note",
            )
        if self._case.limits and (unwatched := self._monitor.unwatched()):
            yield Diagnostic(
                UNWATCHED,
                f"Not judged: the FMU shows too little for the limits on {listing(unwatched)}.",
            )

    def _outage_clauses(self, found: Sequence[Outage]) -> Iterator[str]:
        loads = {load.name: load for load in self._case.microgrid.of(Consumer)}  # type: ignore[type-abstract]
        causes: dict[str, list[Outage]] = {}
        for each in found:
            words = _OUTAGE_TEXTS.get(each.cause, loads[each.load].shortage)
            causes.setdefault(words, []).append(each)
        for words, outages in causes.items():
            first = outages[0]
            names = listing([each.load for each in outages], _MOST_NAMES)
            subject = f"load {names} is" if len(outages) == 1 else f"loads {names} are"
            whose = "" if len({(o.start, o.is_open) for o in outages}) == 1 else f", {first.load}"
            when = _span(first.start, first.duration, is_open=first.is_open)
            yield f"{subject} {words}{whose} {when}"
        if causes:
            allowed = self._table.unserved
            yield (
                f"{100 * self._share:.3g} % of the demanded energy is unserved "
                f"({si(self._unserved / _JOULES_PER_WH, 'Wh')})"
                + (f", where {100 * allowed:g} % may be" if allowed else "")
            )

    def _clauses(self, excursions: Sequence[Excursion]) -> Iterator[str]:
        """Describe the worst excursion beyond each limit of the table, and name the others."""
        groups: dict[tuple[str, bool], list[Excursion]] = {}
        for each in excursions:
            groups.setdefault((each.limits.key, each.is_high), []).append(each)
        for worst, *others in groups.values():
            signal, unit = worst.limits.signal.name, worst.limits.unit
            side = "above" if worst.is_high else "below"
            text = (
                f"{self._subject(worst)} is {side} {amount(worst.limit, signal, unit)} "
                f"{_span(worst.start, worst.duration, is_open=worst.is_open)}, and "
                f"{'reaches' if worst.is_high else 'falls to'} {amount(worst.worst, signal, unit)}"
            )
            names = [each.limits.signal.owner for each in others]
            yield text + (f" (also {listing(names, _MOST_NAMES)})" if names else "")

    def _subject(self, excursion: Excursion) -> str:
        signal = excursion.limits.signal
        if signal.owner in self._case.microgrid.buses:
            return f"the voltage at bus {signal.owner}"
        if signal.key in {"frequency", "loading", "current"}:
            return f"the {signal.key} of {signal.owner}"
        return signal.name


def _span(start: float, duration: float, *, is_open: bool) -> str:
    start, duration = float(f"{start:.4g}"), float(f"{duration:.3g}")  # so 3600 has no exponent
    if is_open:
        return f"from {start:g} s to the end ({duration:g} s)"
    return f"from {start:g} s for {duration:g} s"


def amount(value: float, signal: str, unit: str) -> str:
    """Write a limit or a value of a signal, as an entry of "violations" has them."""
    if split_name(signal)[1] in {"loading", UNSERVED}:
        return f"{100 * value:.4g} %"
    return f"{round(value, 3):g} per unit" if unit == "pu" else si(value, unit_symbol(unit))
