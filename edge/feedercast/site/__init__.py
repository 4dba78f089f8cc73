"""The site: what feeds what, its events, and each meter's slots as they are stored."""

from feedercast.site.controlled import steered_kw
from feedercast.site.tree import Tree

__all__ = ["Tree", "steered_kw"]
