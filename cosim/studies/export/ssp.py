"""Writing an SSP archive: some FMUs, and the wires between their Real ports."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cosim.casefile.settings import SimulationSettings
from fmu_build.packaging.description import xml_text
from fmu_build.packaging.package import zip_archive

_NAMESPACES = {
    "xmlns:ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "xmlns:ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "xmlns:osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
    "xmlns:oms": "https://raw.githubusercontent.com/OpenModelica/OMSimulator/master/schema/oms.xsd",
}


class Wire(NamedTuple):
    """A connection, under the names of SSP's attributes."""

    startElement: str
    startConnector: str
    endElement: str
    endConnector: str


def _annotation(parent: ET.Element, owner: str) -> ET.Element:
    return ET.SubElement(ET.SubElement(parent, "ssd:Annotations"), "ssc:Annotation", type=owner)


def system_archive(
    fmus: Mapping[str, bytes], wires: Sequence[Wire], timing: SimulationSettings, fmi: int
) -> bytes:
    """Pack FMUs, by the names of their components, with their wiring and a default experiment.

    FMI 3.0 takes SSP 2.0, which keeps the namespaces of 1.0.
    """
    stop, step, tolerance = timing.stop, timing.step, timing.tolerance
    version, real = ("1.0", "ssc:Real") if fmi == 2 else ("2.0", "ssc:Float64")
    header = {"version": version, "name": "ClosedLoop", "generationTool": "microgrid-cosim"}
    root = ET.Element("ssd:SystemStructureDescription", _NAMESPACES | header)
    system = ET.SubElement(root, "ssd:System", name="ClosedLoop")
    elements = ET.SubElement(system, "ssd:Elements")
    for name in fmus:
        component = ET.SubElement(
            elements,
            "ssd:Component",
            name=name,
            source=f"resources/{name}.fmu",
            type="application/x-fmu-sharedlibrary",
        )
        ports = {wire.startConnector: "output" for wire in wires if wire.startElement == name}
        ports |= {wire.endConnector: "input" for wire in wires if wire.endElement == name}
        connectors = ET.SubElement(component, "ssd:Connectors")
        for port, kind in ports.items():
            ET.SubElement(ET.SubElement(connectors, "ssd:Connector", name=port, kind=kind), real)
    connections = ET.SubElement(system, "ssd:Connections")
    for wire in wires:
        ET.SubElement(connections, "ssd:Connection", wire._asdict())

    # OMSimulator refuses a system that does not name one of its masters.
    information = ET.SubElement(_annotation(system, "org.openmodelica"), "oms:Annotations")
    ET.SubElement(
        ET.SubElement(information, "oms:SimulationInformation"),
        "oms:FixedStepMaster",
        description="oms-ma",
        stepSize=repr(step),
        absoluteTolerance=repr(tolerance),
        relativeTolerance=repr(tolerance),
    )

    experiment = ET.SubElement(root, "ssd:DefaultExperiment", startTime="0", stopTime=repr(stop))
    # SSP has no attribute for the step. This annotation is libcosim's; others skip it.
    algorithm = ET.SubElement(
        _annotation(experiment, "com.opensimulationplatform"), "osp:Algorithm"
    )
    ET.SubElement(algorithm, "osp:FixedStepAlgorithm", baseStepSize=repr(step))
    members = {"SystemStructure.ssd": xml_text(root)}
    return zip_archive(members | {f"resources/{name}.fmu": fmu for name, fmu in fmus.items()})
