"""A signal of a network: its owner, its quantity, its unit and its per-unit base."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Signal:
    """A state, an output or a parameter.

    Attributes
    ----------
    owner
        The name of its component or bus; empty for a parameter of the whole network.
    key
        The quantity, under the name that its owner gives it, such as "vod" or "v".
    unit
        Its SI unit, as Modelica spells it.
    base
        Its per-unit base, in that unit.
    """

    owner: str
    key: str
    unit: str
    base: float

    @property
    def name(self) -> str:
        """Its name in case files and results, such as "der1.vod"."""
        return f"{self.owner}.{self.key}" if self.owner else self.key

    @property
    def wildcard(self) -> str:
        """The pattern for this quantity of every owner, such as "*.vod"."""
        return f"*.{self.key}"


def split_name(name: str) -> tuple[str, str]:
    """Split a name that a user has typed into its owner and its key.

    A name that is known to be one of a network's is looked up in `Microgrid.signals` instead.
    """
    owner, _, key = name.partition(".")
    return owner, key
