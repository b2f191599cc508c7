"""Reading the outline of a file. rumoca, not this, judges the syntax."""

from collections.abc import Container

from fmu_build.embedded.refusals import mistake
from fmu_build.embedded.source import rewriting
from fmu_build.embedded.source.outline import (
    CLOSING,
    OPENING,
    Class,
    Component,
    File,
    Modifier,
    Statement,
    Token,
    Tokens,
    closing,
    tokenize,
)
from fmu_build.errors import BuildError

_KINDS = frozenset("class model record block connector type package function operator".split())
_PREFIXES = frozenset(
    "redeclare each final inner outer replaceable encapsulated partial expandable pure impure "
    "flow stream discrete parameter constant input output".split()
)
_SECTIONS = frozenset("public protected equation algorithm external annotation end".split())
_AFTER_VALUE = frozenset({",", ";", "annotation", "constrainedby"})


class OutlineError(BuildError):
    """The text is not Modelica as this reader knows it."""


def parse(name: str, text: str) -> File:
    """Read a file, and note the edits that its copy for rumoca needs."""
    return _Parser(File(name, text)).stored_definition()


class _Parser:
    def __init__(self, file: File) -> None:
        self._file = file
        self._tokens = tokenize(file.text)
        self._k = 0

    @property
    def _next(self) -> str:
        return self._tokens[self._k].text

    def _unexpected(self) -> OutlineError:
        where = self._file.where(self._tokens[self._k])
        return OutlineError(f"{where}: syntax error: unexpected `{self._next or 'end of file'}`")

    def _take(self, expected: str | None = None) -> Token:
        if not self._next or expected not in {None, self._next}:
            raise self._unexpected()
        self._k += 1
        return self._tokens[self._k - 1]

    def _accept(self, text: str) -> bool:
        found = self._next == text
        self._k += found
        return found

    def _words(self, words: Container[str]) -> list[str]:
        found = []
        while self._next in words:
            found.append(self._take().text)
        return found

    def _identifier(self) -> Token:
        if not self._tokens[self._k].is_name:
            raise self._unexpected()
        return self._take()

    def _name(self) -> list[str]:
        parts = [""] if self._accept(".") else []
        parts.append(self._identifier().text)
        while self._next == "." and self._tokens[self._k + 1].is_name:
            self._take()
            parts.append(self._take().text)
        return parts

    def _bracketed(self, opening: str) -> Tokens:
        if self._next != opening:
            return []
        first, self._k = self._k, min(closing(self._tokens, self._k) + 1, len(self._tokens) - 1)
        return self._tokens[first : self._k]

    def _until(self, stops: Container[str]) -> Tokens:
        """Take tokens up to a stop or a closing bracket. An if-expression may hold a `then`."""
        first, ifs = self._k, 0
        while self._next not in CLOSING:
            if self._next in stops:
                if self._next != "then" or not ifs:
                    break
                ifs -= 1
            if self._next in OPENING:
                self._bracketed(self._next)
            else:
                ifs += self._take().text in {"if", "elseif"}
        return self._tokens[first : self._k]

    def _value(self) -> Tokens:
        """Take an expression, which ends at its description or at a declaration's condition."""
        value = self._until(_AFTER_VALUE)
        for k in range(1, len(value)):
            before, token = value[k - 1].text, value[k].text
            is_operand = before[-1].isalnum() or before[-1] in "_'\")]}" or before[0].isdigit()
            is_keyword = before in {"if", "then", "else", "elseif", "and", "or", "not", "in"}
            if is_operand and not is_keyword and (token == "if" or token[0] == '"'):
                self._k -= len(value) - k
                return value[:k]
        return value

    def _comment(self) -> Tokens:
        """Skip a description, and return the annotation."""
        while self._next[:1] in {'"', "+"}:
            self._take()
        return self._bracketed("(") if self._accept("annotation") else []

    def stored_definition(self) -> File:
        if self._accept("within"):
            self._file.within = self._name() if self._next != ";" else []
            self._take(";")
        while self._next:
            self._file.classes.append(self._class(None, set(self._words(_PREFIXES))))
            self._take(";")
        return self._file

    def _class(self, parent: Class | None, prefixes: set[str]) -> Class:
        first = self._k
        if not (kinds := self._words(_KINDS)):
            raise self._unexpected()
        is_extension = self._accept("extends")
        prefixes = prefixes | set(kinds[:-1])
        found = Class(self._identifier(), self._file, parent, kinds[-1], prefixes)
        if is_extension:
            found.prefixes.add("extends")
            base = Component(found.name, found, [found.name.text], set())
            base.modifiers = self._modifiers(found)
            found.bases.append(base)
        if self._accept("="):
            self._short_class(found)
        else:
            while self._next[:1] in {'"', "+"}:
                self._take()
            self._composition(found)
            self._identifier()
        found.tokens = self._tokens[first : self._k]
        return found

    def _short_class(self, found: Class) -> None:
        found.is_short = True
        if self._accept("enumeration"):
            self._take("(")
            found.literals = []
            while not self._accept(")"):
                if self._take().is_name:
                    found.literals.append(self._tokens[self._k - 1])
                    self._comment()
        elif self._accept("der"):
            found.prefixes.add("der")
            self._bracketed("(")
        else:
            prefixes = set(self._words(_PREFIXES))
            base = Component(found.name, found, self._name(), prefixes, self._bracketed("["))
            base.modifiers = self._modifiers(found)
            found.bases.append(base)
        found.annotation = self._comment()

    def _composition(self, owner: Class) -> None:
        visibility: set[str] = set()
        while not self._accept("end"):
            if self._next in {"public", "protected"}:
                visibility = {self._take().text} - {"public"}
            elif self._accept("initial") or self._next in {"equation", "algorithm"}:
                is_equation = self._take().text == "equation"
                section = self._statements(_SECTIONS)
                (owner.equations if is_equation else owner.algorithms).extend(section)
                for statement in section if is_equation else []:
                    rewriting.spell_out_loops(self._file, statement)
                    rewriting.lift_checks(self._file, statement)
            else:
                if self._next == "annotation":
                    owner.annotation += self._comment()
                elif self._next == "external":
                    self._until({";"})
                elif self._next == "import":
                    self._import(owner)
                elif self._next == "extends":
                    base = Component(self._take(), owner, self._name(), set(visibility))
                    base.modifiers = self._modifiers(owner)
                    owner.bases.append(base)
                    self._comment()
                else:
                    owner.elements += self._element(owner, visibility, is_single=False)
                self._take(";")

    def _import(self, owner: Class) -> None:
        at, name = self._take(), self._name()
        if self._accept("="):
            owner.imports.append((at, name[0], self._name()))
        elif self._next in {".", ".*"}:
            remainder = self._until({";"})
            names = [token.text for token in remainder if token.is_name]
            owner.imports += [(at, n, [*name, n]) for n in names] or [(at, "*", name)]
        else:
            owner.imports.append((at, name[-1], name))
        self._comment()

    def _element(self, owner: Class, given: set[str], is_single: bool) -> list[Class | Component]:
        prefixes = given | set(self._words(_PREFIXES))
        found: list[Class | Component] = []
        if self._next in _KINDS:
            found.append(self._class(owner, prefixes))
        else:
            type_, shared = self._name(), self._bracketed("[")
            while not found or (not is_single and self._accept(",")):
                component = Component(self._identifier(), owner, type_, prefixes)
                component.dimensions = self._bracketed("[") + shared
                component.modifiers = self._modifiers(owner)
                if self._accept("=") or self._accept(":="):
                    component.value = self._value()
                if self._accept("if"):
                    component.condition = self._value()
                self._comment()
                found.append(component)
        if self._next == "constrainedby":
            constraint = Component(self._take(), owner, self._name(), set())
            constraint.modifiers = self._modifiers(owner)
            self._comment()
            for element in found:
                element.constraint = constraint
        return found

    def _modifiers(self, owner: Class) -> list[Modifier]:
        if self._next != "(":
            return []
        opening, given, is_dotted = self._take(), [], False
        while self._next != ")":
            first = self._tokens[self._k]
            prefixes = set(self._words({"redeclare", "each", "final", "replaceable"}))
            if prefixes & {"redeclare", "replaceable"}:
                (element,) = self._element(owner, prefixes, is_single=True)
                text = self._file.edited(first.start, self._tokens[self._k - 1].end)
                given.append(Modifier(element.name, prefixes, redeclared=element, text=text))
            elif self._next == "break":
                raise mistake("`break` in a modifier is not supported.", self._file.where(first))
            else:
                names = [self._identifier()]
                while self._accept("."):
                    names.append(self._identifier())
                last = Modifier(names[-1], prefixes - {"each"}, self._modifiers(owner))
                if self._accept("=") or self._accept(":="):
                    last.value = self._value()
                self._comment()
                for name in reversed(names[:-1]):
                    last, is_dotted = Modifier(name, set(), [last]), True
                last.prefixes |= prefixes & {"each"}
                given.append(last)
            if self._next != ")":
                self._take(",")
        end = self._take().end
        merged = rewriting.merge(self._file, given)
        if is_dotted or len(merged) < len(given) or any(map(rewriting.is_passed_on, given)):
            rewriting.nest(self._file, opening, end, merged)
        return merged

    def _statements(self, stops: Container[str]) -> list[Statement]:
        found = []
        while self._next not in stops and not (
            self._next == "initial" and self._tokens[self._k + 1].text != "("
        ):
            first, branches = self._k, []
            if self._next in {"if", "for", "when", "while"}:
                while not self._accept("end"):
                    head = [] if self._take().text == "else" else self._until({"then", "loop"})
                    if head:
                        self._take()
                    branches.append((head, self._statements({"elseif", "elsewhen", "else", "end"})))
            self._until({";"})
            self._take(";")
            found.append(Statement(self._tokens[first : self._k], branches))
        return found
