"""The variables of an FMU, and the XML files that describe it under FMI 2.0 and 3.0."""

import dataclasses
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from importlib.metadata import version

_LOG_CATEGORIES = {
    "logStatusError": "Errors. These are always logged.",
    "logStatusDiscard": "The model's terminate(). This is always logged.",
    "logStatusWarning": "The model's warnings. These are always logged.",
    "logCalls": "Every FMI call",
    "logSolver": "The solver's statistics, at the end",
}
_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean"}
_FMI3_UNKNOWNS = {
    "Outputs": "Output",
    "Derivatives": "ContinuousStateDerivative",
    "InitialUnknowns": "InitialUnknown",
}


@dataclasses.dataclass(frozen=True)
class Variable:
    """A variable, in the terms of FMI 2.0. Its value reference is its place in the list."""

    name: str
    slot: int
    causality: str = "local"
    variability: str = "continuous"
    start: float | None = None  # None: calculated
    unit: str = ""
    description: str = ""
    bounds: Mapping[str, float] = dataclasses.field(default_factory=dict)
    derivative_of: int | None = None
    computed: bool = False  # whether the runtime must evaluate it before a read
    in_jacobian: bool = False
    type: str = "Real"  # or Integer or Boolean
    is_indicator: bool = False


@dataclasses.dataclass(frozen=True)
class Description:
    """An FMU's interface. `structure` maps each list of unknowns to their dependencies."""

    name: str
    text: str
    variables: Sequence[Variable]
    structure: Mapping[str, Mapping[int, Sequence[int]]]
    experiment: Mapping[str, float]
    continuous: bool  # whether it offers model exchange and directional derivatives
    event_indicators: int = 0

    @property
    def identifier(self) -> str:
        return self.name.rpartition(".")[2]


def fmi2_files(model: Description, guid: str, c_files: Sequence[str]) -> dict[str, bytes]:
    """Write the modelDescription.xml of FMI 2.0."""
    root = _root(model, "2.0", guid=guid, numberOfEventIndicators=str(model.event_indicators))
    flags = ["canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate", "canSerializeFMUstate"]
    for interface in _interfaces(root, model, flags, "providesDirectionalDerivative"):
        files = ET.SubElement(interface, "SourceFiles")
        for name in c_files:
            ET.SubElement(files, "File", name=name)
    _add_definitions(root, model)
    variables = ET.SubElement(root, "ModelVariables")
    for reference, variable in enumerate(model.variables):
        element = ET.SubElement(variables, "ScalarVariable", _role(reference, variable))
        ET.SubElement(element, variable.type, _values(variable, first=1))
    structure = ET.SubElement(root, "ModelStructure")
    for kind in _FMI3_UNKNOWNS:
        if unknowns := model.structure.get(kind):
            group = ET.SubElement(structure, kind)
            for unknown, knowns in unknowns.items():
                indices = " ".join(str(known + 1) for known in sorted(knowns))
                ET.SubElement(group, "Unknown", index=str(unknown + 1), dependencies=indices)
    return {"modelDescription.xml": xml_text(root)}


def fmi3_files(model: Description, token: str, c_files: Sequence[str]) -> dict[str, bytes]:
    """Write the modelDescription.xml and the buildDescription.xml of FMI 3.0."""
    root = _root(model, "3.0", instantiationToken=token)
    flags = ["canGetAndSetFMUState", "canSerializeFMUState"]
    interfaces = _interfaces(root, model, flags, "providesDirectionalDerivatives")
    if model.continuous:
        # Both serve the model's assert and terminate.
        interfaces[0].set("needsCompletedIntegratorStep", "true")
        interfaces[1].set("mightReturnEarlyFromDoStep", "true")
    _add_definitions(root, model)
    variables = ET.SubElement(root, "ModelVariables")
    for reference, variable in enumerate(model.variables):
        attributes = _role(reference, variable) | _values(variable, first=0)
        ET.SubElement(variables, _FMI3_TYPES[variable.type], attributes)
    structure = ET.SubElement(root, "ModelStructure")
    for kind, tag in _FMI3_UNKNOWNS.items():
        for unknown, knowns in model.structure.get(kind, {}).items():
            references = " ".join(map(str, sorted(knowns)))
            ET.SubElement(structure, tag, valueReference=str(unknown), dependencies=references)
    for reference, variable in enumerate(model.variables):
        if variable.is_indicator:
            ET.SubElement(structure, "EventIndicator", valueReference=str(reference))

    build = ET.Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = ET.SubElement(build, "BuildConfiguration", modelIdentifier=model.identifier)
    files = ET.SubElement(configuration, "SourceFileSet", language="C99")
    for name in c_files:
        ET.SubElement(files, "SourceFile", name=name)
    return {"modelDescription.xml": xml_text(root), "sources/buildDescription.xml": xml_text(build)}


def with_indicators(model: Description, n_slots: int) -> Description:
    """Add a variable for each event indicator, as FMI 3.0 asks."""
    stem = "eventIndicator"
    while any(variable.name.startswith(stem) for variable in model.variables):
        stem = f"_{stem}"
    text = "Changes its sign at an event"
    added = [
        Variable(f"{stem}[{k + 1}]", n_slots + k, description=text, is_indicator=True)
        for k in range(model.event_indicators)
    ]
    return dataclasses.replace(model, variables=[*model.variables, *added])


def xml_text(root: ET.Element) -> bytes:
    """Write an indented XML file."""
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="UTF-8", xml_declaration=True))


def _root(model: Description, fmi: str, **attributes: str) -> ET.Element:
    common = {
        "fmiVersion": fmi,
        "modelName": model.name,
        "description": model.text,
        "generationTool": f"microgrid-cosim {version('microgrid-cosim')} (embedded compiler)",
        "variableNamingConvention": "structured",
    }
    return ET.Element("fmiModelDescription", common | attributes)


def _interfaces(
    root: ET.Element, model: Description, flags: list[str], derivatives_flag: str
) -> list[ET.Element]:
    if model.continuous:
        flags = [*flags, derivatives_flag]
    attributes = {"modelIdentifier": model.identifier, **dict.fromkeys(flags, "true")}
    exchange = [ET.SubElement(root, "ModelExchange", attributes)] if model.continuous else []
    attributes["canHandleVariableCommunicationStepSize"] = "true"
    return [*exchange, ET.SubElement(root, "CoSimulation", attributes)]


def _add_definitions(root: ET.Element, model: Description) -> None:
    if units := sorted({variable.unit for variable in model.variables} - {""}):
        definitions = ET.SubElement(root, "UnitDefinitions")
        for unit in units:
            ET.SubElement(definitions, "Unit", name=unit)
    categories = ET.SubElement(root, "LogCategories")
    for name, text in _LOG_CATEGORIES.items():
        ET.SubElement(categories, "Category", name=name, description=text)
    ET.SubElement(root, "DefaultExperiment", {k: repr(v) for k, v in model.experiment.items()})


def _role(reference: int, variable: Variable) -> dict[str, str]:
    attributes = {
        "name": variable.name,
        "valueReference": str(reference),
        "causality": variable.causality,
        "variability": variable.variability,
    }
    if variable.causality not in {"input", "independent"}:
        attributes["initial"] = "calculated" if variable.start is None else "exact"
    if variable.description:
        attributes["description"] = variable.description
    return attributes


def _values(variable: Variable, first: int) -> dict[str, str]:
    """The attributes that depend on the type. `first` is the number of the first variable."""
    attributes = {key: _literal(variable, bound) for key, bound in variable.bounds.items()}
    if variable.unit:
        attributes["unit"] = variable.unit
    if variable.start is not None:
        attributes["start"] = _literal(variable, variable.start)
    if variable.derivative_of is not None:
        attributes["derivative"] = str(variable.derivative_of + first)
    return attributes


def _literal(variable: Variable, value: float) -> str:
    if variable.type == "Boolean":
        return "true" if value else "false"
    return repr(int(value) if variable.type == "Integer" else float(value))
