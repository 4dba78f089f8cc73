"""The site as a network: what feeds what."""

from feedercast.site.tree import Tree

__all__ = ["Tree"]
