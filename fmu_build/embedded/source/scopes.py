"""Looking up names among the classes of the loaded files."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fmu_build.embedded.refusals import mistake
from fmu_build.embedded.source.outline import Class, Component, File, Modifier, Token

Element = Class | Component

TYPE_NAMES = ("Real", "Integer", "Boolean", "String")
_BUILT_IN = File("", "")
PREDEFINED = {
    name: Class(Token(name, 0), _BUILT_IN, None, "type", set())
    for name in [*TYPE_NAMES, "StateSelect", "AssertionLevel", "Clock", "ExternalObject"]
}


class Member(NamedTuple):
    """An element of a class, with the modifiers that extends clauses gave it, innermost first."""

    element: Element
    modifiers: list[Modifier]
    is_protected: bool = False


class Scopes:
    """The classes of some files, joined by their `within` clauses."""

    def __init__(self, files: Sequence[File]) -> None:
        self._top: dict[str, Class] = {}
        self._members: dict[Class, dict[str, Member]] = {}
        self._open: set[Class] = set()
        for file in sorted(files, key=lambda file: len(file.within)):
            parent = None
            for name in file.within:
                parent = self._package(parent, name)
            for found in file.classes:
                if parent:
                    found.parent = parent
                    parent.elements.append(found)
                else:
                    self._top[found.name.text] = found

    def _package(self, parent: Class | None, name: str) -> Class:
        """Find the class that `within` names. One that is not loaded is an empty package."""
        found = parent.element(name) if parent else self._top.get(name)
        if not isinstance(found, Class):
            found = Class(Token(name, 0), _BUILT_IN, parent, "package", set())
            if parent:
                parent.elements.append(found)
            else:
                self._top[name] = found
        return found

    def find(self, name: Sequence[str], scope: Class | None) -> Element | None:
        """Find a dotted name, as seen from within `scope`."""
        path = list(self.path(name, scope))
        return path[-1] if len(path) == len(name) - (not name[0]) else None

    def path(self, name: Sequence[str], scope: Class | None) -> Iterator[Element]:
        """Yield the element of each part of a name, as far as they exist."""
        if not name[0]:
            name, scope = name[1:], None
        found = self._first(name[0], scope)
        for part in name[1:]:
            if not found:
                return
            yield found
            owner = found if isinstance(found, Class) else self.type_of(found)
            member = self.members(owner).get(part) if owner else None
            found = member.element if member else None
        if found:
            yield found

    def _first(self, name: str, scope: Class | None) -> Element | None:
        while scope:
            # A base is looked up before the class has inherited anything.
            if found := scope.element(name) if scope in self._open else self._member(scope, name):
                return found
            for _, alias, target in sorted(scope.imports, key=lambda entry: entry[1] == "*"):
                full = [*target, name] if alias == "*" else target
                if alias in {name, "*"} and (found := self.find(full, None)):
                    return found
            scope = scope.parent
        return self._top.get(name) or PREDEFINED.get(name)

    def _member(self, scope: Class, name: str) -> Element | None:
        member = None if scope.is_short else self.members(scope).get(name)
        return member.element if member else None

    def type_of(self, component: Component) -> Class | None:
        """Find the class of a declaration, or of an extends clause."""
        owner = component.owner
        if "extends" in owner.prefixes and component is owner.bases[0]:
            return self._extended(owner)
        is_base = component in owner.bases and owner not in self._open
        if is_base:
            self._open.add(owner)
        try:
            found = self.find(component.type, owner)
        finally:
            if is_base:
                self._open.discard(owner)
        return found if isinstance(found, Class) else None

    def _extended(self, extension: Class) -> Class | None:
        """`model extends A` extends the A that its enclosing class has inherited."""
        for base in self.bases(extension.parent) if extension.parent else []:
            if isinstance(found := self._member(base, extension.name.text), Class):
                return found
        return None

    def bases(self, owner: Class) -> list[Class]:
        return [found for base in owner.bases if (found := self.type_of(base))]

    def members(self, owner: Class) -> dict[str, Member]:
        """List the elements of a class, with those that it inherits."""
        if owner not in self._members:
            if owner in self._open:
                return {element.name.text: Member(element, []) for element in owner.elements}
            self._open.add(owner)
            members: dict[str, Member] = {}
            for base in owner.bases:
                if (found := self.type_of(base)) in self._open:
                    raise mistake(f"{owner.name.text} extends itself.", base.where)
                inherited = self.members(found) if found else {}
                if "protected" in base.prefixes:
                    inherited = {n: m._replace(is_protected=True) for n, m in inherited.items()}
                members |= inherited
                for modifier in base.modifiers:
                    if member := inherited.get(modifier.name.text):
                        members[modifier.name.text] = modified(member, modifier)
            members |= {
                e.name.text: Member(e, [], "protected" in e.prefixes) for e in owner.elements
            }
            self._open.remove(owner)
            self._members[owner] = members
        return self._members[owner]

    def ancestry(self, owner: Class) -> list[Class]:
        """List a class and all that it extends."""
        self.members(owner)
        return [owner, *(older for base in self.bases(owner) for older in self.ancestry(base))]


def modified(member: Member, modifier: Modifier) -> Member:
    """Apply one more modifier to a member."""
    element = modifier.redeclared or member.element
    return Member(element, [*member.modifiers, modifier], member.is_protected)
