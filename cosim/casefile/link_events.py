"""Events that make a communication link between two sources fail or recover."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

from cosim.casefile.schedule import Event
from cosim.support.text import listing
from pycontrol import Microgrid
from pycontrol.model.links import Link, link_name
from pycontrol.rules import show


def with_canonical_link(event: Event, grid: Microgrid) -> Event:
    """Rewrite the name of an event's link in the network's order and letter case."""
    ends = [end.strip() for end in event.owner.lower().split("-")]
    names = [source.name for source in grid.controlled if source.name.lower() in ends]
    if not event.is_on_link or not len(names) == len(ends) == 2:
        return event
    return dataclasses.replace(event, set=link_name((names[0], names[1])))


def link_event_problems(
    events: Sequence[Event], links: Callable[[], Sequence[Link]]
) -> Iterator[str]:
    """Check that each link event names an existing link, and sets it to true or false."""
    for count, event in enumerate(events, 1):
        if not event.is_on_link:
            continue
        if event.set not in (known := list(map(link_name, links()))):
            links_text = listing(known, 12) or "none"
            yield f"event {count}: there is no link {show(event.set)}. Links: {links_text}."
        elif event.value not in {0, 1} or event.ramp:
            yield f"event {count}: a link is true or false, and takes no ramp."
