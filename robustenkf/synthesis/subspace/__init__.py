"""The subspace filter on a large plant, with no n × n array. See docs/large-plants.md."""

from robustenkf.synthesis.subspace.growth import grow_subspace
from robustenkf.synthesis.subspace.spillover import check_full_loop

__all__ = ["check_full_loop", "grow_subspace"]
