"""The subspace filter on a large plant, with no n × n array. See docs/method.md."""

from robustenkf.synthesis.subspace.growth import grow_subspace

__all__ = ["grow_subspace"]
