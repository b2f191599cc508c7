"""The switches at the ends of lines and transformers."""

from cosim.network_import.draft import Draft
from cosim.network_import.tables import Row
from pycontrol import InputError
from pycontrol.rules import show

_BRANCH_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`


class Switches:
    """Tells at which ends a branch is connected.

    Parameters
    ----------
    draft
        The draft whose network holds the switches.

    Raises
    ------
    InputError
        If a switch is of an unknown kind, or opens a branch that does not exist.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._open_ends: dict[str, set[int]] = {}
        branches = {str(row) for table in _BRANCH_TABLES.values() for row in draft.network[table]}
        for row in draft.network["switch"]:
            if (kind := str(row.get("et"))) == "b":
                continue
            if kind not in _BRANCH_TABLES:
                raise InputError(f"{row}: et cannot be {show(kind)}.")
            if not row.flag("closed", True):
                branch = f"{_BRANCH_TABLES[kind]} {row.integer('element')}"
                if branch not in branches:
                    raise InputError(f"{row}: the network has no {branch}.")
                self._open_ends.setdefault(branch, set()).add(row.integer("bus"))
            elif row.number("z_ohm", 0) > 0:
                why = "as in pandapower, only a switch between two buses has an impedance"
                draft.remarks.leave_out(f"z_ohm of {row}", why)

    def connected(self, row: Row, *columns: str) -> list[bool]:
        """Tell whether each end of a branch is connected to a bus in service.

        Parameters
        ----------
        row
            The branch.
        columns
            The columns that hold its buses.

        Returns
        -------
        list of bool
            One flag for each column.

        Raises
        ------
        InputError
            If an open switch of the branch is at none of these buses.
        """
        open_ends = self._open_ends.get(str(row), set())
        if elsewhere := open_ends - {row.integer(column) for column in columns}:
            raise InputError(f"{row} has an open switch at bus {min(elsewhere)}, not at an end.")
        return [
            row.integer(column) not in open_ends and bool(self._draft.bus(row, column))
            for column in columns
        ]
