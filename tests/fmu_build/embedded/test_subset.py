"""The manual's table of what the embedded compiler takes and refuses, entry by entry."""

import numpy as np
import pytest
from helpers import ROOT, build_text, members
from modelica_runs import at_one, build

from fmu_build import BuildError
from fmu_build.embedded import compiler

Y = "output Real y;"
PINS = """connector C Real e; flow Real f; end C; model Source C c; equation c.e = 3; end Source;
    model Sink C c; equation c.f = c.e; end Sink;""".replace("\n", "")
F = "function f input Real u; output Real y;"
PART = "model A parameter Real k = 1; Real y = k; end A;"

# The model, and its outputs at time 1.
TAKEN = {
    "Real, Integer and Boolean variables, inputs and parameters": (
        "input Boolean on(start=true); parameter Integer n = 3; Boolean late = time > 0.5;"
        "Integer m = if late then n else 0; output Real y = if on then m else -1;",
        [3],
    ),
    "constants, enumerations and records": (
        "constant Real c = 2; type E = enumeration(a, b); parameter E e = E.b;"
        "record R Real k = 1; end R; parameter R r(k=4);"
        "output Real y = if e == E.b then c*r.k else 0;",
        [8],
    ),
    "`extends`, nested and dotted modifiers, `redeclare`": (
        f"{PART} model A2 extends A(y=2*k); end A2; model B replaceable A a; A b, c; end B;"
        "extends B(redeclare A2 a, b(k=3), c.k=4); output Real y[3] = {a.y, b.y, c.y};",
        [2, 3, 4],
    ),
    "`inner`/`outer`, conditional components": (
        f"{PINS}{PART} model U outer A a; end U; inner A a(k=5); U u; Source s; Sink on if true;"
        "Sink off if false; output Real y = u.a.y, i = s.c.f;"
        "equation connect(s.c, on.c); connect(s.c, off.c);",
        [5, -3],
    ),
    "connectors with `flow`, and arrays of them": (
        f"{PINS} Source s; Sink t[3]; output Real y = s.c.f;"
        "equation for i in 1:3 loop connect(s.c, t[i].c); end for;",
        [-9],
    ),
    "`for` and `if` equations": (
        "output Real x[3]; equation for i in 1:3 loop if time < i/4 then der(x[i]) = 4; "
        "else der(x[i]) = 0; end if; end for;",
        [1, 2, 3],
    ),
    "arrays of any dimension, slices, comprehensions with one index; `end` in an "
    "array of numbers": (
        "parameter Real a[2, 1, 3] = {{{1, 2, 3}}, {{4, 5, 6}}}; output Real y[2] = a[2, 1, 2:end],"
        "z[2] = {i^2*time for i in 2:3}, w = [1, 2; 3, 4]*{1, time}*{0, 1};",
        [5, 6, 4, 9, 7],
    ),
    "in equations and bindings: `zeros`, `ones`, `fill`, `size`, `sum`, `product`, "
    "`linspace`, `transpose`, `cat`": (
        "parameter Real a[2, 2] = {{1, 2}, {3, 4}}; Real t[2, 2] = transpose(a) + identity(2);"
        "output Real y = sum(zeros(3) + ones(3) + fill(2, 3)), z = size(a, 2)*product(a),"
        "w[3] = linspace(0, time, 3), v[4] = cat(1, t[1, :], t[2, :]);",
        [9, 48, 0, 0.5, 1, 2, 3, 2, 5],
    ),
    "elementary functions, `min`, `max`, `abs`, `sign`, `floor`, `ceil`, `mod`, `div`, `rem`": (
        "Real t = -1.5 - time; output Real y[10] = {exp(t) + log10(-t), atan2(t, 1), min(t, 1),"
        "max({t, -3}), abs(t)*sign(t), floor(t), ceil(t), mod(t, 2), div(t, 2), rem(t, 2)};",
        [np.exp(-2.5) + np.log10(2.5), np.arctan(-2.5), -2.5, -2.5, -2.5, -3, -2, 1.5, -1, -0.5],
    ),
    "functions of assignments, `if`, `for` and `assert`": (
        f'{F} input Real t[:, 2]; protected Integer i = 1; algorithm assert(u >= 0, "low");'
        "for j in 2:size(t, 1) - 1 loop if u >= t[j, 1] then i := j; end if; end for;"
        "y := t[i, 2] + (t[i + 1, 2] - t[i, 2])*(u - t[i, 1]); end f;"
        "output Real y = f(2.5*time, [0, 0; 1, 1; 2, 4; 3, 9]);",
        [6.5],
    ),
    "`assert`; `terminate`, also under `when`": (
        f'{Y} equation der(y) = 1; assert(y < 2, "a"); when y > 3 then terminate("b"); end when;',
        [1],
    ),
    "initial equations that give a state from parameters": (
        f"parameter Real p = 2; {Y} initial equation y = 2*p; equation der(y) = 1;",
        [5],
    ),
    "linear algebraic loops": ("output Real a, b; equation a + b = 3; a - time*b = 1;", [2, 1]),
}

# Models whose second line is at fault, and how the error names the construct.
REFUSED = {
    "`discrete` Real and String variables": [
        ("\ndiscrete Real x = 1;", "discrete Real"),
        ('\nString s = "a";', r"this type \(s\)"),
    ],
    "parameters with `fixed=false`; overloaded operators": [
        ("\nparameter Real p(fixed=false); initial equation p = 1;", "fixed=false"),
        (
            "\noperator record Z Real re, im; encapsulated operator function '+' import Z;"
            "input Z a, b; output Z c; algorithm c := Z(a.re + b.re, a.im + b.im); end '+'; end Z;"
            "model M Z a, b; equation a = Z(time, 1); b = a + a; end M;",
            r"operator record \(Z\).*OpenModelica",
        ),
    ],
    "a redeclaration two levels down; a modified constant of a package": [
        (
            f"{PART} model B replaceable A a; end B; model C B b; end C;\nC c(b(redeclare A a));",
            "two",
        ),
        ("package P constant Real k = 1; end P;\npackage Q = P(k=3); Real y = Q.k;", "constant"),
    ],
    "the Modelica Standard Library, which it does not have": [
        ("\nimport Modelica.Units.SI; SI.Voltage v = 1;", "Standard Library")
    ],
    "`stream`, `expandable` and overconstrained connectors": [
        ("connector C Real e = 1; flow Real f;\nstream Real s = 1; end C; C c;", "stream"),
        ("expandable connector B\nReal x = 1; end B; B b;", "expandable"),
        (f"{PINS} Source s; equation\nConnections.root(s.c);", "Connections.root"),
    ],
    "a function or a table in a subscript of `connect`": [
        (f"{PINS} Source s; Sink t[2]; equation\nconnect(s.c, t[mod(3, 2)].c);", r"mod\(3, 2\)")
    ],
    "comprehensions with two indices; powers of matrices; `end` or `size` in a "
    "subscript of an array of parts": [
        ("\nReal m[2, 2] = {i*j for i in 1:2, j in 1:2};", "comprehension"),
        ("parameter Real a[2, 2] = identity(2);\nReal b[2, 2] = a^2;", "power of a matrix"),
        (f"{PART} A a[3];\nReal y = a[end].y;", r"`end` in .* \(a\[end\]\).*OpenModelica"),
        (f"{PART} A a[3];\nReal y[2] = a[2:end].y;", r"`end` in .* \(a\[2:end\]\)"),
        (f"{PART} A a[3];\nReal y = a[size(a, 1)].y;", "`size` in a subscript"),
    ],
    "`delay`, `sample`, `pre`, `initial`; `cross` of Integers; a computed array as a "
    "modifier of an array of parts": [
        *(
            (f"\nReal y = if {call} > 0 then 1 else 0;", call.partition("(")[0])
            for call in ("delay(time, 1)", "sample(0, 1)", "pre(y)", "initial()")
        ),
        ("Real x[3]; equation\nder(x) = cross(x, {1, 0, 2});", r"cross\(\).*OpenModelica"),
        (f"{PART}\nA a[3](k=linspace(1, 2, 3));", r"\(k=linspace\(1, 2, 3\)\).*OpenModelica"),
        (f"{PART}\nA a[2](k=2*{{1, 2}});", "a computed array"),
    ],
    "a function named like a built-in one, or like another that is in use": [
        (f"function max {F[11:]} algorithm y := u; end max;\nReal y = max(time);", "built-in"),
        (
            f"model S {F} algorithm y := u; end f; Real y = f(time); end S; S s; T t;\n"
            f"model T {F} algorithm y := -u; end f; Real y = f(time); end T;",
            "both called",
        ),
    ],
    "`while`, `break`, `return`; external functions; algorithms in models": [
        *(
            (f"{F} algorithm y := u;\n{text} end f; Real y = f(time);", name)
            for text, name in [
                ("while y > 1 loop y := y/2; end while;", "while"),
                ("for i in 1:2 loop break; end for;", "break"),
                ("return;", "return"),
            ]
        ),
        (f'\n{F} external "C"; end f; Real y = f(time);', "external"),
        (f"{Y} algorithm\ny := time;", "algorithm"),
    ],
    "any other `when`": [
        (f"{Y} equation der(y) = -1;\nwhen y < 0 then reinit(y, 1); end when;", "when-equations")
    ],
    "other initial equations, such as `der(x) = 0`": [
        (f"{Y} initial equation\nder(y) = 0; equation der(y) = 1 - y;", "initial equations")
    ],
    "nonlinear loops; constraints between states": [
        (f"{Y} equation\ny + sin(y) = time;", "nonlinear in y"),
        (f"{Y} Real x, z; equation der(x) = z; der(y) = 1 - z;\nx = y;", "index reduction"),
    ],
}


def test_the_manual_lists_exactly_these():
    text = (ROOT / "docs/own-plant.md").read_text(encoding="utf-8")
    table = text.partition("| The embedded compiler takes |")[2].partition("\n\n")[0]
    rows = [[cell.strip() for cell in line.split("|")[1:3]] for line in table.splitlines()[2:]]
    assert rows == [list(pair) for pair in zip(TAKEN, REFUSED, strict=True)]


@pytest.mark.parametrize(("body", "expected"), TAKEN.values(), ids=TAKEN)
def test_what_it_takes_is_right(body, expected):
    assert at_one(body) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("models", REFUSED.values(), ids=REFUSED)
def test_what_it_refuses_is_named_with_its_line(models):
    for body, name in models:
        with pytest.raises(BuildError, match=rf"^M\.mo: line 2: .*{name}"):
            build(body)


def test_the_rewrites_of_refused_arrays_are_right():
    body = f"""{PART} parameter Real k[3] = linspace(1, 2, 3); A a[3](k=k);
        output Real y = a[2].y, z[3] = cross({{time, 2, 3}}, {{1.0, 0.0, 2.0}});"""
    assert at_one(body) == pytest.approx([1.5, 4, 1, -2])


COIL = "model M Real psi{}; output Real i(start={}); equation psi = 2*i; der(psi) = 1 - i; end M;"


def test_a_start_value_that_is_not_met_is_a_warning_also_from_the_cache(caplog, monkeypatch):
    for _ in range(2):
        caplog.clear()
        build_text(COIL.format("", 0.5))
        (warning,) = [record.message for record in caplog.records if record.levelname == "WARNING"]
        assert warning.startswith("M.mo: line 1: i starts at 0, not at its start value of 0.5.")
        assert "psi" in warning
        monkeypatch.setattr(compiler, "export", None)  # a second build would fail


def test_only_a_state_without_a_start_gives_that_warning():
    def warns(text):
        return "documentation/warnings.txt" in members(build(text))

    assert warns(COIL.format("", -1))
    assert not warns(COIL.format("", 0))
    assert not warns(COIL.format("(start=3, fixed=true)", 0.5))
