"""From files to rumoca's flat model, by way of checked and rewritten copies."""

import bisect
import dataclasses
import importlib.metadata
import json
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from fmu_build.embedded.refusals import mistake, unsupported
from fmu_build.embedded.source.audit import audit
from fmu_build.embedded.source.connections import Connection, check_connections
from fmu_build.embedded.source.failures import failing_construct
from fmu_build.embedded.source.outline import Class, File, Tokens, closing, expressions, join, split
from fmu_build.embedded.source.parser import OutlineError, parse
from fmu_build.embedded.source.rules import used_classes
from fmu_build.embedded.source.scopes import Scopes
from fmu_build.embedded.source.structure import Shaping, Use, shaping_uses
from fmu_build.embedded.vocabulary import Tree
from fmu_build.errors import BuildError
from fmu_build.process import run_tool
from fmu_build.sources import modelica_files, plain_copies


class Lines:
    """Finds the source line of one of rumoca's spans."""

    def __init__(self, copies: dict[Path, File]) -> None:
        self._files = {}
        self._ids = {file: _source_id(copy) for copy, file in copies.items()}
        for copy, file in copies.items():
            starts = [0, *(found.end() for found in re.finditer(b"\n", copy.read_bytes()))]
            self._files[self._ids[file]] = file.name, starts

    def __call__(self, span: Tree | None) -> str:
        if not span or span["source"] not in self._files:
            return ""
        name, starts = self._files[span["source"]]
        return f"{name}: line {bisect.bisect(starts, span['start'])}"

    def contains(self, file: File, tokens: Tokens, span: Tree) -> bool:
        """Whether a span starts within some tokens. rumoca counts bytes."""
        first, last = tokens[0].start, tokens[-1].end
        if not file.text.isascii():
            first, last = (len(file.text[:offset].encode()) for offset in (first, last))
        return bool(span["source"] == self._ids[file] and first <= span["start"] < last)


@dataclasses.dataclass(frozen=True)
class Loaded:
    flat: Tree
    where: str  # the model's own line
    lines: Lines
    shaping: set[Shaping]
    connections: list[Connection]
    experiment: dict[str, float]


def load(model: str, files: Sequence[Path]) -> Loaded:
    """Flatten `model` with rumoca."""
    with plain_copies(files) as entries:
        copies = {
            copy: _outline(copy, _label(copy.relative_to(entry.parent), file))
            for entry, file in zip(entries, files, strict=True)
            for copy in modelica_files(entry)
        }
        scopes = Scopes(list(copies.values()))
        if not isinstance(top := scopes.find(model.split("."), None), Class):
            raise BuildError(f"{files[-1].name}: there is no model {model}.")
        if "partial" in top.prefixes or top.kind not in {"model", "block", "class"}:
            raise mistake(f"{model} is partial or no model, and cannot be simulated.", top.where)
        try:
            used = used_classes(scopes, top)
            connections = check_connections(scopes, used)
        except BuildError:
            _check_syntax(copies)
            raise
        for copy, file in copies.items():
            if file.edits:
                copy.write_bytes(file.edited().encode())
        status, text = _run_rumoca(model, entries)
        if status:
            _check_syntax(copies)
            raise _explain(status, text, copies, scopes, used)
        if any(file.edits for file in copies.values()):
            # The spans refer to the edited text.
            copies = {copy: parse(file.name, file.edited()) for copy, file in copies.items()}
            edited = Scopes(list(copies.values()))
        else:
            edited = scopes
        flat, lines = json.loads(text), Lines(copies)
    shaping = shaping_uses(scopes, used)
    if isinstance(root := edited.find(model.split("."), None), Class):
        shaping |= {
            Shaping(name, "", Use.ALL) for name in audit(edited, root, flat, lines.contains)
        }
    return Loaded(flat, top.where, lines, shaping, connections, _experiment(top))


def _label(member: Path, entry: Path) -> str:
    """Name a file in messages: a package's files by their place in it."""
    return f"{entry.parent.name}/{member.as_posix()}" if entry.name == "package.mo" else entry.name


def _outline(copy: Path, name: str) -> File:
    text = copy.read_bytes().decode()
    try:
        return parse(name, text)
    except OutlineError:
        _check_syntax({copy: File(name, text)})
        raise


def _check_syntax(copies: dict[Path, File]) -> None:
    """Loading says only that some file does not parse. Find which, and where."""
    import rumoca

    for file in copies.values():
        for diagnostic in rumoca.validate_source(file.text):
            if found := re.search(r"× (.*?)\s+╭─\[.*?:(\d+):\d+\]", str(diagnostic), re.S):
                reason = " ".join(found[1].replace("│", " ").split())
                raise BuildError(f"{file.name}: line {found[2]}: syntax error: {reason}") from None


def _run_rumoca(model: str, entries: Sequence[Path]) -> tuple[int, str]:
    folder = importlib.metadata.distribution("rumoca").locate_file("")
    output = entries[-1].parent / "flat.json"
    roots = [file.parent if file.name == "package.mo" else file for file in entries]
    # rumoca loads only the roots that the last file names, and one library may use another.
    with entries[-1].open("a", encoding="utf-8") as last:
        last.write(f"\n// {' '.join(root.name for root in roots)}\n")
    script = Path(__file__).with_name("run_rumoca.py")
    arguments = [script, folder, output, model, entries[-1], *roots]
    status, printed = run_tool([sys.executable, "-I", "-S", *map(str, arguments)])
    return status, output.read_text(encoding="utf-8") if status in {0, 3} else printed


def _explain(
    status: int, text: str, copies: dict[Path, File], scopes: Scopes, used: list[Class]
) -> BuildError:
    """Give one of rumoca's errors a source line: its own, that of a name in it, or the model's."""
    if status != 3:
        cause = text.rpartition("\n")[2] or f"status {status}"
        return unsupported(f"this model, on which rumoca crashes ({cause})", used[0].where)
    text, where = text.partition("\nRelated failures")[0], ""
    for copy, file in copies.items():
        if found := re.search(rf" ?\[{re.escape(str(copy))}:(\d+):\d+\]", text):
            text, where = text.replace(found[0], ""), f"{file.name}: line {found[1]}"
        text = text.replace(str(copy), file.name)
    text = re.sub(r"^(\w+ failed: )?\S+ (failed in \w+|could not be compiled): ", "", text)
    if construct := failing_construct(text, scopes, used):
        return unsupported(construct.name, construct.where)
    if balance := re.match(r"unbalanced model: \d+ equations, \d+ unknowns", text):
        advice = "If it is balanced, the embedded compiler has miscounted: build with OpenModelica."
        return mistake(f"{balance[0]}. {advice}", used[0].where)
    where = where or _first_use(re.findall(r"[`']([\w.\[\]]+)[`']", text), used) or used[0].where
    if re.match("unsupported|canonical DAE|unresolved Flat", text):
        return unsupported(f"this, which rumoca refuses: {text}", where)
    return mistake(text, where)


def _first_use(names: list[str], used: list[Class]) -> str:
    for name in names:
        wanted = re.sub(r"\[.*?\]", "", name).rpartition(".")[2]
        for owner in used:
            for token in (token for tokens in expressions(owner) for token in tokens):
                if token.text == wanted:
                    return owner.file.where(token)
    return ""


def _source_id(path: Path) -> int:
    """rumoca knows a file by the FNV-1a hash of its path."""
    value = 0xCBF29CE484222325
    for byte in str(path).replace("\\", "/").encode():
        value = (value ^ byte) * 0x100000001B3 % 2**64
    return value


def _experiment(model: Class) -> dict[str, float]:
    """Read the model's experiment annotation, which rumoca does not pass on."""
    settings: list[Tokens] = []
    for k, token in enumerate(model.annotation[:-1]):
        if token.text == "experiment" and model.annotation[k + 1].text == "(":
            settings = split(model.annotation[k + 2 : closing(model.annotation, k + 1)])
    number = r"(\w+)=([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    pairs = (re.fullmatch(number, join(setting).replace(" ", "")) for setting in settings)
    return {pair[1]: float(pair[2]) for pair in pairs if pair}
