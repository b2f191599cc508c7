"""Keeping the names of earlier releases working after a method has been renamed."""

from collections.abc import Mapping
from typing import Any, ClassVar


class ReleasedNames:
    """Binds each old name in `released_names` to the same object as its new name.

    That is done again in every subclass, so a user's class may call or override either name.
    """

    released_names: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = dict(vars(cls))
        for old, new in cls.released_names.items():
            if new in own:
                setattr(cls, old, own[new])
            elif old in own:
                setattr(cls, new, own[old])
            elif hasattr(cls, new) and not hasattr(cls, old):  # inherited from another base class
                setattr(cls, old, getattr(cls, new))
