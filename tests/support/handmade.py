"""An FMU written in C, for what neither compiler can be made to export."""

import re
from pathlib import Path

import fmpy.fmi3

import cosim
from fmu_build import Fmu
from fmu_build.packaging.package import zip_archive

MISHAPS = ["none", "bad pointer", "abort", "deep recursion", "exit", "terminate"]
DIMENSIONLESS = {"a.vset": "u1", "a.vod": "v1", "b.vset": "u2", "b.vod": "v2"}

_DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="M" instantiationToken="1">
<CoSimulation modelIdentifier="M" canHandleVariableCommunicationStepSize="true" {attribute}/>
<ModelVariables>
  <Float64 name="u" valueReference="1" causality="input" start="400">
    <Dimension start="2"/></Float64>
  <Float64 name="v" valueReference="2" causality="output"><Dimension start="2"/></Float64>
  <Float64 name="u1" valueReference="3" causality="input" start="400"/>
  <Float64 name="v1" valueReference="4" causality="output"/>
  <Float64 name="u2" valueReference="5" causality="input" start="400"/>
  <Float64 name="v2" valueReference="6" causality="output"/>
  <Float32 name="single_u" valueReference="7" causality="input" start="400"/>
  <Float32 name="single_v" valueReference="8" causality="output"/>
  <Int16 name="deci_u" valueReference="9" causality="input" start="4000"/>
  <UInt16 name="deci_v" valueReference="10" causality="output"/>
  <Float64 name="step" valueReference="11" causality="parameter" start="0"/>
  <Float64 name="mishap" valueReference="12" causality="parameter" start="0"/>
  <Float64 name="mishap_time" valueReference="13" causality="parameter" start="0"/>
  <UInt8 name="dip" valueReference="14" causality="input" start="0"/>
</ModelVariables>
<ModelStructure/>
</fmiModelDescription>"""
_BUILD = """<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="M">
<SourceFileSet><SourceFile name="m.c"/></SourceFileSet>
</BuildConfiguration></fmiBuildDescription>"""


def handmade_fmu(attribute=""):
    code = Path(__file__).with_suffix(".c").read_text()
    wanted = {name for name in dir(fmpy.fmi3.FMU3Slave) if name.startswith("fmi3")}
    for name in sorted(wanted - set(re.findall(r"fmi3\w+", code))):
        code += f"EXPORT int {name}(void) {{ return 0; }}\n"
    files = {
        "modelDescription.xml": _DESCRIPTION.format(attribute=attribute),
        "sources/buildDescription.xml": _BUILD,
        "sources/m.c": code,
    }
    return Fmu(zip_archive({name: text.encode() for name, text in files.items()}), "handmade.fmu")


def handmade_case(plant=DIMENSIONLESS, mishap="none", own_step=0.0, events="", **settings):
    """Write case.toml, under droop. Keywords such as `simulation_step` change its settings."""
    table = {**plant, "own.step": "step", "own.mishap": "mishap", "own.time": "mishap_time"}
    entries = (f'"{k}" = {v if v[0] == "{" else repr(v)}' for k, v in table.items())
    Path("case.toml").write_text(
        f"""inverter = [{{ name = "a", vset = 400 }}, {{ name = "b", vset = 400 }}]
event = [{events}]
controller = {{ kind = "droop", start = 0.0 }}
simulation = {{ stop = 0.2, step = 1e-3 }}
[initial]
"own.step" = {own_step}
"own.mishap" = {MISHAPS.index(mishap)}
"own.time" = 0.0505
[plant]
"""
        + "\n".join(entries)
    )
    return cosim.load_case("case.toml", {k.replace("_", ".", 1): v for k, v in settings.items()})
