"""How much to spend on a Hessian: how many rows, in which precision, by which product.

Sampled Hessians follow Xu, Yang, Roosta-Khorasani, Re and Mahoney (2016), "Sub-sampled
Newton methods with non-uniform sampling". Costs are rough, in nanoseconds.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics import ROUNDING_DAMPING
from .summary import DesignSummary

_NEGLIGIBLE_COST = 1e6  # about that of the Python around a Newton step
_FLOAT32_ERROR = 1e-6  # of an entry that is summed in float32
_SPARSE_ERROR = 1e-11  # of one that is summed term by term, and centred afterwards
_LEAST_ROWS, _MOST_ROWS = 5, 1000  # per unknown: for full rank, and for a few percent
_ROWS_PER_EFFORT = 4.0  # the factor between levels, which halves the sampling error
_EXACT_FROM = 6  # times all the rows: an effort that float32 would not satisfy
# That a product from pairs of non-zeros must promise over BLAS: by columns, by rows.
_SPARSE_ADVANTAGE, _ROWS_ADVANTAGE = 3, 1.5


@dataclass(frozen=True)
class Plan:
    n_rows: int
    dtype: type
    cost: float
    exact: bool
    sparse: bool = False
    uniform: bool = False  # whether to draw rows by their weights alone

    @property
    def damping(self) -> float:
        """The relative error of the entries."""
        if self.sparse:
            return _SPARSE_ERROR
        return _FLOAT32_ERROR if self.dtype is np.float32 else ROUNDING_DAMPING

    @property
    def negligible(self) -> bool:
        return self.cost <= _NEGLIGIBLE_COST


def plan_hessian(
    design: DesignSummary,
    side: int,
    n_outputs: int,
    effort: float,
    n_entries: int | None = None,
    fixed: bool = False,
) -> Plan:
    """About a pass at effort 0, more at each level, and exact at an infinite one.

    `n_entries` is how many the columns store, if they are not all of X. A `fixed`
    Hessian serves to the end of the fit, so from effort 1 on it takes all the rows.
    """
    n, fewest = design.n_samples, _LEAST_ROWS * side
    row_cost, factor_cost = 1.5 * side + side**2 / 150, side**3 / 60 + 8 * side**2
    n_entries = design.n_entries if n_entries is None else n_entries
    if design.is_sparse:
        row_cost += 3 * side + 5 * design.n_entries / n
    if n_outputs == 1 and (rows := design.sparse_rows(side)):
        n_entries = min(n_entries, rows.n_entries) + n
        sparse_cost = n_entries**2 / n / 2 + rows.n_entries + 4 * side**2
        sparse_cost += _NEGLIGIBLE_COST / 2
        if _ROWS_ADVANTAGE * sparse_cost < n * row_cost:
            return Plan(n, np.float64, sparse_cost + factor_cost, True, sparse=True)
    elif design.is_sparse:
        sparse_cost = 1.5 * n_entries**2 / n + 30 * n_entries + _NEGLIGIBLE_COST
        if n_outputs == 1 and _SPARSE_ADVANTAGE * sparse_cost < n * row_cost:
            return Plan(n, np.float64, sparse_cost + factor_cost, True, sparse=True)
    exact_cost = 2 * n * row_cost + factor_cost
    wanted = max(fewest, design.pass_cost(n_outputs) / max(row_cost, 1))
    if not fixed:
        wanted = min(wanted, _MOST_ROWS * side) * _ROWS_PER_EFFORT**effort
    elif effort:
        wanted = max(n, fewest) * _EXACT_FROM ** (effort - 1)
    else:
        wanted *= 2
    if exact_cost <= 2 * _NEGLIGIBLE_COST or wanted >= _EXACT_FROM * max(n, fewest):
        return Plan(n, np.float64, exact_cost, exact=True)
    n_rows = n if 1.5 * wanted > n else int(wanted)  # drawing them has its own cost
    cost = n_rows * row_cost + factor_cost + (20 * n if n_rows < n else 0)
    return Plan(n_rows, np.float32, cost, exact=False, uniform=fixed)
