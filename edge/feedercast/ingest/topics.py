"""MQTT topic filters: which match a topic, and which to subscribe to."""

from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class TopicTree(Generic[_Item]):
    """Items under topic filters. A look-up costs by the topic's depth, not by the number of filters."""

    def __init__(self) -> None:
        self._items: list[_Item] = []
        self._children: dict[str, TopicTree[_Item]] = {}

    def add(self, topic_filter: str, item: _Item) -> None:
        node = self
        for level in topic_filter.split("/"):
            node = node._children.setdefault(level, TopicTree())
        node._items.append(item)

    def match(self, topic: str) -> list[_Item]:
        found: list[_Item] = []
        nodes = [self]
        wild = not topic.startswith("$")  # a leading wildcard does not match the broker's own topics
        for level in topic.split("/"):
            parents, nodes = nodes, []
            for parent in parents:
                children = parent._children
                if level in children and level not in ("+", "#"):
                    nodes.append(children[level])
                if wild and "+" in children:
                    nodes.append(children["+"])
                if wild and "#" in children:
                    found += children["#"]._items
            if not nodes:
                break
            wild = True
        for node in nodes:
            found += node._items
            if "#" in node._children:  # "a/#" matches "a" too
                found += node._children["#"]._items
        return found


def is_wild(topic_filter: str) -> bool:
    return "+" in topic_filter or "#" in topic_filter


def covers(wide: str, narrow: str) -> bool:
    """Whether every topic that `narrow` matches, `wide` matches too."""
    if narrow.startswith("$") and wide[0] in "+#":
        return False
    ours, theirs = wide.split("/"), narrow.split("/")
    for index, level in enumerate(ours):
        if level == "#":
            return True
        if index == len(theirs) or theirs[index] == "#" or level not in ("+", theirs[index]):
            return False
    return len(ours) == len(theirs)


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters."""
    if one.startswith("$") != other.startswith("$"):
        return False
    shorter, longer = sorted((one.split("/"), other.split("/")), key=len)
    for pair in zip(shorter, longer, strict=False):
        if "#" in pair:
            return True
        if "+" not in pair and pair[0] != pair[1]:
            return False
    return longer[len(shorter) :] in ([], ["#"])


def plan_subscriptions(queued: Iterable[str], unqueued: Iterable[str]) -> Mapping[str, int]:
    """The fewest of these filters that match all their topics, each with its QoS.

    A broker queues a message if any matching subscription has QoS 1. So a filter that shares a topic with one of
    the `unqueued` gets QoS 0 as well: a gap is honest, and a backlog stamped with its time of arrival is not.
    """
    plan = dict.fromkeys(queued, 1) | dict.fromkeys(unqueued, 0)
    at_once = [name for name, qos in plan.items() if not qos]
    wild = [name for name in plan if is_wild(name)]
    wild_at_once = [name for name in wild if not plan[name]]
    return {
        name: 0 if any(overlap(name, other) for other in (at_once if is_wild(name) else wild_at_once)) else qos
        for name, qos in plan.items()
        if not any(other != name and covers(other, name) for other in wild)
    }
