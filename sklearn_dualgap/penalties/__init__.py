"""Penalties: a value, its proximal operator, and the conjugate with its domain."""

from ._base import Penalty
from ._elastic_net import ElasticNet
from ._sparse_group import SparseGroup

__all__ = ["ElasticNet", "Penalty", "SparseGroup"]
