"""The breaker that any component can have.

An instant opening would force the inductor currents into the virtual resistors. So the state
`contact` decays from 1 to 0, and the component's admittance is multiplied by `gate`, which falls by
a factor of 1e8 in 25 ms. Closing takes less than a millisecond.
"""

from pycontrol.components.signals import Input, Scalar, State

OPENING, CLOSING = 185.0, 1e4  # 1/s
CLOSED, OPEN = 0.99, 0.01  # thresholds of `contact`, for fully closed and fully open

STATES = {"contact": State("1", slow=True)}
INPUTS = {"closed": Input("Breaker command (1 closed, 0 open)")}


def contact_derivative(contact: Scalar, closed: Scalar) -> Scalar:
    """Return d(contact)/dt in 1/s, for the command `closed`, which is 1 or 0."""
    return CLOSING * closed * (1 - contact) - OPENING * (1 - closed) * contact


def gate(contact: Scalar) -> Scalar:
    """Return the factor on the admittance. The even power keeps it from becoming negative."""
    return contact**4
