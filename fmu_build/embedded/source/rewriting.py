"""Writing what rumoca would drop without a word in a form that it keeps.

It drops the modifier `a.b=1`, but takes `a(b=1)`. It drops `terminate` outside a when-equation,
and `assert` inside an if-equation, but takes an `assert` whose condition is an if-expression.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

from fmu_build.embedded.refusals import mistake, unsupported
from fmu_build.embedded.source.outline import File, Modifier, Statement, Token, Tokens, join

# The message of a rewritten call starts with what it was, and with its line.
MARK = re.compile(r"<(assert|terminate|connect) at (\d+)>")


def merge(file: File, modifiers: list[Modifier]) -> list[Modifier]:
    """Join siblings that modify the same element: `a(b=1), a(c=2)` is `a(b=1, c=2)`."""
    merged: dict[str, Modifier] = {}
    for new in modifiers:
        name = new.name.text
        if old := merged.get(name):
            if (old.value and new.value) or old.redeclared or new.redeclared:
                raise mistake(f"{name} is modified twice.", file.where(new.name))
            if ("each" in old.prefixes) != ("each" in new.prefixes):
                raise unsupported(
                    f"modifiers of {name} with and without each", file.where(new.name)
                )
            new = dataclasses.replace(
                old,
                prefixes=old.prefixes | new.prefixes,
                modifiers=merge(file, old.modifiers + new.modifiers),
                value=old.value or new.value,
            )
        merged[name] = new
    return list(merged.values())


def is_passed_on(modifier: Modifier) -> bool:
    """For `k=k`, rumoca copies the outer k's value, and the two part. For `k=(k)` it does not."""
    return [token.text for token in modifier.value] == [modifier.name.text]


def _wrapped(modifier: Modifier) -> str:
    return f"({modifier.name.text}/*{modifier.name.start}*/)"


def unwrap(file: File, modifier: Modifier) -> None:
    """Take back the parentheses, in which rumoca does not follow arrays and records."""
    old, new = _wrapped(modifier), modifier.name.text
    file.edits[:] = [(start, end, text.replace(old, new)) for start, end, text in file.edits]


def nest(file: File, opening: Token, end: int, modifiers: list[Modifier]) -> None:
    """Replace a list of modifiers by its nested form, each on its own line where it can be."""
    reached = opening.start

    def move_to(offset: int) -> str:
        nonlocal reached
        lines = file.text.count("\n", reached, offset)
        reached = max(reached, offset)
        return "\n" * lines

    def write(modifier: Modifier) -> str:
        nonlocal reached
        text = move_to(modifier.name.start)
        if modifier.redeclared:
            for _ in range(modifier.text.count("\n")):
                reached = file.text.find("\n", reached) + 1 or reached
            return text + modifier.text
        text += " ".join([*sorted(modifier.prefixes), modifier.name.text])
        if modifier.modifiers:
            text += f"({', '.join(map(write, modifier.modifiers))})"
        if is_passed_on(modifier):
            return f"{text}={_wrapped(modifier)}"
        return f"{text}={join(modifier.value)}" if modifier.value else text

    text = f"({', '.join(map(write, modifiers))})"
    file.edits.append((opening.start, end, text + move_to(end)))


def spell_out_loops(file: File, equation: Statement) -> None:
    """Put a loop's equations under `if true`, where rumoca writes out each iteration.

    Otherwise it keeps a compact form, which it refuses for many plain loops.
    """
    for loop in equation.walk():
        if loop.keyword == "for" and (body := loop.branches[0][1]):
            keywords = {inner.keyword for statement in body for inner in statement.walk()}
            if not keywords & {"connect", "when"}:
                opening = next(token for token in loop.tokens if token.text == "loop")
                closing = max(token.start for token in loop.tokens if token.text == "end")
                file.edits.append((opening.start, opening.end, "loop if true then"))
                file.edits.append((closing, closing + len("end"), "end if; end"))


class Guarded(NamedTuple):
    """A plain equation, with the loops and the conditions that it lies in."""

    statement: Statement
    loops: tuple[str, ...] = ()
    before: str = ""
    after: str = ""

    def assertion(self, condition: str, arguments: str) -> str:
        """Write an assert that acts where this equation does, and can stand outside it."""
        opening = "".join(f"for {loop} loop " for loop in self.loops)
        call = f"assert({self.before}({condition}){self.after}, {arguments});"
        return opening + call + " end for;" * len(self.loops)


def guarded(equation: Statement, outer: Guarded | None = None) -> Iterator[Guarded]:
    """Yield the equations within for- and if-equations."""
    _, loops, before, after = outer or Guarded(equation)
    if equation.keyword not in {"for", "if"}:
        yield Guarded(equation, loops, before, after)
        return
    for head, body in equation.branches:
        inner = Guarded(equation, loops, before, after)
        if equation.keyword == "for":
            inner = inner._replace(loops=(*loops, join(head)))
        elif head:
            test = f"{before}(if {join(head)} then "
            inner = inner._replace(before=test, after=f" else true){after}")
            before, after = f"{test}true else ", f"){after}"
        for statement in body:
            yield from guarded(statement, inner)


def append(file: File, equation: Statement, text: str) -> None:
    """Add an equation after another."""
    file.edits.append((equation.tokens[-1].end, equation.tokens[-1].end, f" {text} "))


def lift_checks(file: File, equation: Statement) -> None:
    """Move each assert and terminate out of the equation, with its loops and conditions."""
    for inner in guarded(equation):
        at = inner.statement
        if (call := at.call()) and call[0] in {"assert", "terminate"}:
            start, end = at.tokens[0].start, at.tokens[-1].end
            file.edits.append((start, end, "\n" * file.text.count("\n", start, end)))
            given = _arguments(file, at, *call)
            arguments = f'"<{call[0]} at {file.line(at.tokens[0])}>" + ({given["message"]})'
            arguments += f", {given['level']}" if "level" in given else ""
            append(file, equation, inner.assertion(given.get("condition", "false"), arguments))


def _arguments(file: File, at: Statement, function: str, given: list[Tokens]) -> dict[str, str]:
    names = ["condition", "message", "level"] if function == "assert" else ["message"]
    found = {}
    for name, tokens in zip(names, given, strict=False):
        is_named = len(tokens) > 2 and tokens[1].text == "="
        found[tokens[0].text if is_named else name] = join(tokens[2:] if is_named else tokens)
    if len(found) < len(given) or not {*names[:2]} <= found.keys() <= {*names}:
        raise mistake(f"{function}() takes {', '.join(names)}.", file.where(at.tokens[0]))
    return found
