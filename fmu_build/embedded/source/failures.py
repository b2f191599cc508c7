"""Naming the construct on which rumoca has failed.

rumoca takes some uses of each of these, so they are looked for only after a failure.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fmu_build.embedded.source.outline import (
    Class,
    Component,
    Token,
    Tokens,
    closing,
    expressions,
    join,
    references,
)
from fmu_build.embedded.source.scopes import Scopes

_UNBALANCED = "unbalanced model"


class Construct(NamedTuple):
    name: str
    where: str


def failing_construct(message: str, scopes: Scopes, used: Sequence[Class]) -> Construct | None:
    """Find a construct in the classes `used` that is known to make rumoca give this message."""
    finders = {
        f"{_UNBALANCED}|shape mismatch": _computed_array_modifiers,
        f"{_UNBALANCED}|type mismatch|shape mismatch": _overloaded_operators,
        "unresolved Flat reference|range end": _sizes_of_part_arrays,
        "expected Real, found Integer": _cross_products,
    }
    for pattern, find in finders.items():
        for owner in used if re.search(pattern, message) else []:
            for name, token in find(scopes, owner):
                return Construct(name, owner.file.where(token))
    return None


def _is_array_of_parts(scopes: Scopes, element: object) -> bool:
    if not isinstance(element, Component) or not element.dimensions:
        return False
    found = scopes.type_of(element)
    return found is not None and found.kind != "type" and bool(scopes.members(found))


def _computed_array_modifiers(scopes: Scopes, owner: Class) -> Iterator[tuple[str, Token]]:
    """rumoca splits only a name, a list in braces, `fill`, `zeros` or `ones` among the parts."""
    for element in owner.elements:
        if isinstance(element, Component) and _is_array_of_parts(scopes, element):
            for modifier in element.modifiers:
                if "each" not in modifier.prefixes and _is_computed(modifier.value):
                    text = f"{modifier.name.text}={join(modifier.value)}"
                    yield (
                        f"a computed array as a modifier of an array of parts ({text})",
                        (modifier.name),
                    )


def _is_computed(value: Tokens) -> bool:
    if all(token.is_name or token.text == "." for token in value):
        return False
    bracket = 1 if value[0].text in {"fill", "zeros", "ones"} else 0
    return value[bracket].text not in {"{", "("} or closing(value, bracket) != len(value) - 1


def _overloaded_operators(_scopes: Scopes, owner: Class) -> Iterator[tuple[str, Token]]:
    if owner.kind == "record" and "operator" in owner.prefixes:
        yield f"the overloaded operators of an operator record ({owner.name.text})", owner.name


def _sizes_of_part_arrays(scopes: Scopes, owner: Class) -> Iterator[tuple[str, Token]]:
    for tokens in expressions(owner):
        for parts, at, _ in references(tokens):
            elements = list(scopes.path(parts, owner))
            for element in elements:
                at += 1
                if at < len(tokens) and tokens[at].text == "[":
                    end = closing(tokens, at)
                    for token in tokens[at:end] if _is_array_of_parts(scopes, element) else []:
                        if token.text in {"end", "size"}:
                            part = join(tokens[at - 1 : end + 1])
                            yield (
                                f"`{token.text}` in a subscript of an array of parts ({part})",
                                token,
                            )
                    at = end + 1
                at += 1  # the dot


def _cross_products(_scopes: Scopes, owner: Class) -> Iterator[tuple[str, Token]]:
    for tokens in expressions(owner):
        for parts, at, is_call in references(tokens):
            if is_call and parts == ["cross"]:
                yield "cross() of an Integer vector, such as {1, 0, 2}", tokens[at]
