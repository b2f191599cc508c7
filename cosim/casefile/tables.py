"""The fields of a case, apart from what is computed from them."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from cosim.casefile.actor import Actor
from cosim.casefile.limits import Limits
from cosim.casefile.mapping import PlantTable
from cosim.casefile.relay import Relay
from cosim.casefile.schedule import Event, Profile
from cosim.casefile.settings import (
    ChannelSettings,
    ControllerSettings,
    SimulationSettings,
    UncertaintySettings,
)
from pycontrol import Microgrid


@dataclasses.dataclass(frozen=True)
class CaseTables:
    """The contents of a case file. `Case` describes each field, and checks them."""

    microgrid: Microgrid
    controller: ControllerSettings = dataclasses.field(default_factory=ControllerSettings)
    channel: ChannelSettings = dataclasses.field(default_factory=ChannelSettings)
    simulation: SimulationSettings = dataclasses.field(default_factory=SimulationSettings)
    uncertainty: UncertaintySettings = dataclasses.field(default_factory=UncertaintySettings)
    initial: Mapping[str, float] = dataclasses.field(default_factory=dict)
    events: Sequence[Event] = ()
    plant: PlantTable = dataclasses.field(default_factory=dict)
    name: str = dataclasses.field(default="case", compare=False)
    path: Path | None = dataclasses.field(default=None, compare=False)
    profiles: Sequence[Profile] = ()
    controller_fmu: Mapping[str, str] = dataclasses.field(default_factory=dict)
    controller_parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    actors: Sequence[Actor] = dataclasses.field(default=(), kw_only=True)
    relays: Sequence[Relay] = dataclasses.field(default=(), kw_only=True)
    limits: Limits | None = dataclasses.field(default=None, kw_only=True)
    saved_run: Mapping[str, str] = dataclasses.field(
        default_factory=dict, kw_only=True, compare=False
    )
