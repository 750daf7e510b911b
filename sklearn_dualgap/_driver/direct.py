"""Least squares without a loop of checks: one solve, and one proof for all targets."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._certificate import (
    Proofs,
    Witness,
    gap_scales,
    prove_by_cancelling,
    prove_residuals,
)
from .._design import MAX_SIDE, ImplicitGram, gram_product_cost
from .._problem import LeastSquares, Point, Problem, RowPenalty
from .._utils.typing import Array
from ..solvers._block_krylov import STRIP, solve_strips
from ..solvers._krylov import iterative_step, solve_ridge
from ..solvers._least_norm import LeastNorm, factoring_cost
from ..solvers._normal_equations import (
    MANY_TARGETS,
    NormalEquations,
    first_guess,
    general_cost,
    gram_cost,
)
from .results import AMPLE_ITERATIONS, Check, Exit, Parts, Settings, Solution
from .several import useful_lanes

Model = tuple[Array, Array]  # the coefficients and the intercepts

_FACTORING_COST = 1 / 30  # ns for each entry of X and row of its Gram matrix
_ROUNDS = 4  # of refinement, each of which multiplies the error by the matrix's
_TIME_MARGIN = 10  # times the expected cost, as the products cannot be cut short
_FEWEST_STEPS = 24  # of conjugate gradients, for a fit and its proof, on the best of X
_STEPS_PER_RANK, _SPARE_STEPS = 4, 600  # and the most: rounding doubles each solve's
# On a wide X, SDCA is as quick as so many steps. It is quicker from so many entries on:
# for a few targets, and for half a strip or more.
_WIDE_STEPS, _LARGE = 60, (5e4, 1e6)
_NEARLY_TALL = 4  # features per sample, of which the empty ones may leave fewer than 1
_CHEAP_FACTOR = 5e6  # ns, up to which its exact coefficients are worth their time


class Solved(NamedTuple):
    """Coefficients that only need their proof, with a column for each output.

    `products` are those of the centred columns with each other and with y, if known.
    """

    coef: Array
    products: tuple[Array, Array] | None = None

    def of_outputs(self, outputs: Array) -> "Solved":
        products = self.products and (self.products[0], self.products[1][:, outputs])
        return Solved(self.coef[:, outputs], products)


class Attempt(NamedTuple):
    """The solution if it is proven; the general solvers can go on from the point."""

    solution: Solution | None = None
    point: Point | None = None
    factors: LeastNorm | None = None  # if there was no penalty


def suits_direct_solve(problem: Problem) -> bool:
    """Whether the Gram matrix costs less than the general solvers would."""
    penalty = RowPenalty.of(problem.penalty, problem.design.n_features)
    if not (penalty and problem.has_matrix):
        return False
    cost = gram_cost(problem.design, penalty)
    return cost <= problem.n_outputs * general_cost(
        problem.design, has_wide_support=True
    )


def solve_directly(
    problem: Problem, settings: Settings, solved: Solved | None = None
) -> Attempt:
    """Under an entrywise penalty, each output must meet tol by itself."""
    if settings.max_iter < AMPLE_ITERATIONS:
        return Attempt()
    free = LeastSquares.unpenalised(problem)
    if not solved and len(columns := _enough_columns(problem, bool(free))):
        narrow = replace(problem, design=problem.design.with_columns(columns))
        return _widened(solve_directly(narrow, settings), problem, columns)
    if free:
        return _least_norm(free, settings)
    if not (batch := LeastSquares.of(problem)):
        return Attempt()
    if solved:
        products = solved.products if problem.n_outputs >= MANY_TARGETS else None
        with np.errstate(all="ignore"):
            return _attempt(batch, settings, None, solved.coef, products)
    design, n_targets = problem.design, problem.n_outputs
    cost = gram_cost(design, batch.penalty)
    general = n_targets * general_cost(design, has_wide_support=True)
    seconds = settings.deadline - time.perf_counter()
    if attempt := _ridge_by_products(
        batch, settings, min(cost, general, 1e9 * seconds), general < cost
    ):
        return attempt
    if cost > general or _TIME_MARGIN * cost / 1e9 > seconds:
        return Attempt()
    with np.errstate(all="ignore"):
        if cost > n_targets * general_cost(design, not batch.penalty.has_thresholds):
            guess, has_wide_support = first_guess(batch)
            if not has_wide_support:
                return Attempt(None, guess)
        try:
            equations = NormalEquations(batch, settings.tol, cost)
            return _attempt(
                batch, settings, equations, equations.solve(), equations.products
            )
        except FloatingPointError:  # the Gram matrix has overflowed
            return Attempt()


def _enough_columns(problem: Problem, is_unpenalised: bool) -> Array:
    """Those that are not empty, if a copy of them pays; and otherwise none.

    Under one ridge, the others have no pull, no coefficient and no part in a gap.
    """
    ridge, design, most = problem.penalty.as_ridge(), problem.design, 0
    is_plain = (
        problem.has_matrix and problem.idle is None and not problem.penalty.scaling
    )
    if is_plain and ridge is not None and ridge.size == 1:
        if not is_unpenalised:
            most = design.may_be_mostly_empty * design.n_features // 2
        elif design.n_samples <= design.n_features <= _NEARLY_TALL * design.n_samples:
            most = design.n_samples - 1  # dependent rows would be dear to factor
    columns = design.occupied_columns() if most else np.empty(0, np.intp)
    return columns if len(columns) <= most else columns[:0]


def _widened(attempt: Attempt, problem: Problem, columns: Array) -> Attempt:
    """From one on these columns alone."""

    def table(rows: Array) -> Array:
        whole = np.zeros(problem.shape)
        whole[columns] = rows
        return whole

    if not (found := attempt.solution):
        start = attempt.point
        start = start and problem.point(table(start.coef), start.intercept)
        return attempt._replace(point=start)
    point = problem.point(table(found.point.coef), found.point.intercept)
    point.objective = found.point.objective
    witness = found.witness._replace(pulls=table(found.witness.pulls))
    return attempt._replace(solution=replace(found, point=point, witness=witness))


def _ridge_by_products(
    batch: LeastSquares, settings: Settings, rival_cost: float, rival_is_sdca: bool
) -> Attempt | None:
    """On a sparse X, for as long as that promises to cost less than the rival."""
    is_ridge, design = batch.penalty.is_ridge and batch.width == 1, batch.problem.design
    if not (is_ridge and design.has_short_rows and rival_cost > _CHEAP_FACTOR):
        return None
    is_large = design.n_entries > _LARGE[batch.problem.n_outputs >= STRIP // 2]
    if rival_is_sdca and is_large and design.n_samples <= design.n_features:
        return None
    with np.errstate(all="ignore"):
        if (coef := _ridge_coefficients(batch, settings.tol, rival_cost)) is None:
            return None
        attempt = _attempt(batch, settings, None, coef, None)
    return attempt if attempt.solution else None


def _ridge_coefficients(
    batch: LeastSquares, tol: float, rival_cost: float
) -> Array | None:
    problem, design = batch.problem, batch.problem.design
    n_targets, is_tall = problem.n_outputs, design.n_samples > design.n_features
    if is_tall and n_targets < STRIP // 2:
        n_steps = int(rival_cost / gram_product_cost(design))
        if n_steps < _FEWEST_STEPS / 2 * n_targets:
            return None
        gram = ImplicitGram(problem.centred, n_steps, True, batch.penalty.squares)
        return solve_ridge(batch, gram, tol)
    n_steps = int(rival_cost / design.pass_cost(n_targets))
    if not is_tall:
        n_steps = min(n_steps, _WIDE_STEPS)
    if n_steps < _FEWEST_STEPS / 2:
        return None
    return solve_strips(batch, tol, n_steps, useful_lanes(problem))


def _least_norm(batch: LeastSquares, settings: Settings) -> Attempt:
    X, design = batch.problem.centred, batch.problem.design
    seconds = settings.deadline - time.perf_counter()
    side = min(design.n_samples, design.n_features, MAX_SIDE)
    if _TIME_MARGIN * _FACTORING_COST * design.n_entries * side / 1e9 > seconds:
        return Attempt()
    can_factor, attempt = side < MAX_SIDE or factoring_cost(X) < np.inf, Attempt()
    with np.errstate(all="ignore"):
        if (design.has_short_rows or not can_factor) and not batch.penalty.positive:
            attempt = _by_products(batch, settings, factoring_cost(X), seconds)
        if attempt.solution or not can_factor:
            return attempt
        try:
            solver = LeastNorm(batch)
            exact = solver.solve()
        except (FloatingPointError, np.linalg.LinAlgError):
            return Attempt()
        shown = _shown(batch, exact, settings)
        for proofs in _least_norm_proofs(solver, exact, shown, settings.tol):
            np.maximum(proofs.bounds, 0, out=proofs.bounds)
            attempt = _concluded(batch, settings, exact, shown, proofs, "newton", 1)
            if attempt.solution:
                break
        return attempt._replace(factors=solver)


def _least_norm_proofs(
    solver: LeastNorm, exact: Model, shown: Model, tol: float
) -> Iterator[Proofs]:
    """The cheaper first."""
    if solver.curvatures is not None or not solver.answer:
        yield prove_residuals(solver.batch, exact, shown, tol, None, solver.curvatures)
    if solver.answer:
        yield prove_by_cancelling(solver.batch, exact, shown, tol, solver.answer, True)


def _by_products(
    batch: LeastSquares, settings: Settings, rival_cost: float, seconds: float
) -> Attempt:
    """Without a factor, for as long as that promises to cost less than one."""
    problem, design = batch.problem, batch.problem.design
    affordable = min(rival_cost, 1e9 * seconds) / gram_product_cost(design)
    has_rival, rank = rival_cost < np.inf, min(design.n_samples, design.n_features)
    if has_rival and affordable < _FEWEST_STEPS * problem.n_outputs:
        return Attempt()
    most = (_STEPS_PER_RANK * rank + _SPARE_STEPS) * problem.n_outputs
    gram = ImplicitGram(problem.centred, int(min(affordable, most)), has_rival)
    table = iterative_step(gram, problem.y, settings.tol)
    if table is None:
        return Attempt()
    exact = table[:-1], problem.centred.raw_intercept(table[:-1], table[-1])
    shown = _shown(batch, exact, settings)
    proofs = prove_by_cancelling(batch, exact, shown, settings.tol, gram.answer)
    return _concluded(batch, settings, exact, shown, proofs, "newton", 1)


def _attempt(
    batch: LeastSquares,
    settings: Settings,
    equations: NormalEquations | None,
    coef: Array,
    products: tuple[Array, Array] | None,
) -> Attempt:
    for n_rounds in range(1, _ROUNDS + 1):
        exact = coef, _intercepts(batch, coef)
        shown = _shown(batch, exact, settings)
        # Under a square, rounding hardly spoils the witness: one product serves both.
        if n_rounds == 1 and equations and batch.penalty.has_squares:
            exact, coef = shown, shown[0]
        proofs = prove_residuals(batch, exact, shown, settings.tol, products)
        is_last = not proofs.is_sharp or n_rounds == _ROUNDS
        if _relative_gap(batch, proofs) <= settings.tol or is_last or not equations:
            break
        coef = equations.refine(coef, proofs.pulls)
    proofs = proofs._replace(is_sharp=proofs.is_sharp and proofs.bounds.min() > 0)
    name = equations.name if equations else "newton"
    return _concluded(batch, settings, exact, shown, proofs, name, n_rounds)


def _relative_gap(batch: LeastSquares, proofs: Proofs) -> float:
    gaps = proofs.objectives - proofs.bounds
    scales = gap_scales(proofs.objectives, batch.null_objectives)
    return float(np.where(gaps == 0, 0, gaps / scales).max())


def _concluded(
    batch: LeastSquares,
    settings: Settings,
    exact: Model,
    shown: Model,
    proofs: Proofs,
    name: str,
    n_rounds: int,
) -> Attempt:
    problem, relative = batch.problem, _relative_gap(batch, proofs)
    if not (relative <= settings.tol and proofs.is_sharp):
        return Attempt(None, problem.point(*exact) if np.isfinite(relative) else None)
    point, theta, pulls = problem.point(*shown), proofs.theta, proofs.pulls
    point.objective, bound = float(proofs.objectives.sum()), float(proofs.bounds.sum())
    if proofs.scales.min() < 1:
        theta *= proofs.scales
        pulls *= proofs.scales
    counts = np.where(batch.stacked(exact[0]).any(axis=(1, 2)), n_rounds, 0)
    elapsed, gap = time.perf_counter() - settings.started, point.objective - bound
    null = float(batch.null_objectives.sum())
    last = Check(int(counts.sum()), elapsed, point.objective, bound, gap)
    solution = Solution(
        point,
        Witness(theta, pulls, bound, is_proven=True),
        [Check(0, 0.0, null, 0.0, null), last] if last.n_iter else [last],
        name,
        Exit.CONVERGED,
        Parts(counts.tolist(), proofs.objectives - proofs.bounds, relative),
    )
    return Attempt(solution)


def _intercepts(batch: LeastSquares, coef: Array) -> Array:
    X = batch.problem.centred
    return X.raw_intercept(coef, batch.means * X.has_intercept)


def _shown(batch: LeastSquares, exact: Model, settings: Settings) -> Model:
    """As the user will get it."""
    if settings.dtype == np.float64:
        return exact
    coef = exact[0].astype(settings.dtype).astype(np.float64)
    return coef, _intercepts(batch, coef).astype(settings.dtype).astype(np.float64)
