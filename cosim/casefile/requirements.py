"""Errors for studies and controllers that need a network, on a case that has none."""

from cosim.casefile.case import Case
from pycontrol import CONTROLLER_KINDS, InputError
from pycontrol.rules import show


def require_network(case: Case, what: str, remedy: str = "") -> None:
    """Raise `InputError` if the case has no network. `what` names the task that needs one."""
    if not case.microgrid.has_network:
        raise InputError(
            f"{case.name}: {what} needs a network, and no inverter of this case has a bus. "
            + (remedy or "`cosim identify` fits a model to the plant's FMU instead.")
        )


def require_model_free(case: Case) -> None:
    """Raise `InputError` if the controller's design needs a network, and the case has none."""
    if case.controller.definition.needs_network:
        kinds = ", ".join(show(kind.name) for kind in CONTROLLER_KINDS if not kind.needs_network)
        remedy = f"Set controller.kind to one of {kinds}, or give your own controller."
        require_network(case, f"controller.kind = {show(case.controller.kind)}", remedy)
