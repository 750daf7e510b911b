"""An oracle that cannot share the package's rounding.

Every product with X is taken in rational arithmetic, so nothing cancels. A rival model
may have any rational coefficients, and is sought in a well-conditioned basis that spans
exactly what the columns do. A bound is true only if no rival's objective is below it.
"""

from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import numpy as np
from general_oracle import Entrywise
from oracle import FEASIBLE, LogisticLoss, SoftmaxLoss, SquaredLoss
from oracle_family import HuberLoss, PinballLoss, PoissonLoss, TubeLoss

EPSILON = np.finfo(float).eps
DEPENDENT = 32 * EPSILON  # singular values, of unit columns, that a rival does not use


def rational(values):
    values = np.asarray(values)
    if values.dtype == object:
        return values
    exact = [Fraction(*each.as_integer_ratio()) for each in 1.0 * values.ravel()]
    return np.array(exact, object).reshape(values.shape)


def extended(values):
    """From rationals to long doubles."""
    with np.errstate(over="ignore"):
        high = np.clip(values, -(10**308), 10**308).astype(float)
    return high.astype(np.longdouble) + (values - rational(high)).clip(
        -1e300, 1e300
    ).astype(float)


def depends_on_error(reference):
    loss = reference.loss
    kinds = SquaredLoss | TubeLoss | PinballLoss | HuberLoss
    return isinstance(loss, kinds) or getattr(loss, "hinge", True) is False


def is_entropic(loss):
    return isinstance(loss, LogisticLoss | SoftmaxLoss | Entrywise)


def _x_log_x(values):
    """SciPy's has no extended precision."""
    return values * np.log(np.where(values > 0, values, 1))


def predictions(reference, W, intercept):
    z = rational(reference.X) @ rational(W) + rational(intercept)
    return z + rational(reference.offset)


def arguments(reference, z):
    """The targets and the exact predictions, as the loss loses least of them."""
    if depends_on_error(reference):
        return extended(rational(reference.y) - z), np.zeros(z.shape)
    if (
        isinstance(reference.loss, SoftmaxLoss)
        or "Crammer" in type(reference.loss).__name__
    ):
        z = z - z[reference.y > 0][:, None]
    return reference.y.astype(np.longdouble), extended(z)


def losses(loss, y, z):
    if isinstance(loss, PoissonLoss):
        return (_x_log_x(y) - y * z - y + np.exp(z))[:, 0]
    if isinstance(loss, SoftmaxLoss):  # SciPy's loses a small loss against 1
        return np.logaddexp.reduce(z - (y * z).sum(axis=1, keepdims=True), axis=1)
    return loss.value(y, z)


def mean_loss(reference, z):
    kept = reference.weights > 0
    y, z = arguments(reference, z)
    return reference.weights[kept] @ losses(reference.loss, y[kept], z[kept])


def primal(reference, W, intercept):
    """Asserts that W meets the constraints."""
    penalty = reference.penalty.value(rational(W).astype(float))
    return float(mean_loss(reference, predictions(reference, W, intercept)) + penalty)


def mean_dual_loss(reference, theta):
    """Asserts that theta is in the loss's domain, and balanced to rounding."""
    loss, y = reference.loss, reference.y
    v = reference.weights[:, None] * theta
    if reference.intercept:
        size = np.abs(v).max(axis=1).sum()
        assert np.abs(v.sum(axis=0)).max() <= FEASIBLE * size
        if depends_on_error(reference):  # so that the imbalance counts for nothing
            y = extended(rational(y) - rational(np.median(y, axis=0)))
    if isinstance(loss, PoissonLoss):
        assert (theta <= y).all()
        y = y.astype(np.longdouble)
        values = (_x_log_x(y) - _x_log_x(y - theta) - theta)[:, 0]
    else:
        values = loss.dual_value(
            y if is_entropic(loss) else y.astype(np.longdouble), theta
        )
    return reference.weights @ values - np.sum(v * reference.offset)


def _dependence(reference, centred):
    """How far each column is from the others, if that counts as no distance at all."""
    sizes = np.sqrt(reference.weights @ reference.X**2)
    unit = np.sqrt(reference.weights)[:, None] * centred / np.where(sizes > 0, sizes, 1)
    _, values, right = np.linalg.svd(unit)
    shares = np.linalg.norm(right[np.count_nonzero(values > DEPENDENT) :], axis=0)
    spreads = np.sqrt(reference.weights @ centred**2)
    # In units of the spreads, lest a column with a huge offset hide its partners.
    is_varied = (shares > 1e-14) & (spreads > DEPENDENT * sizes)
    shares = is_varied * shares * spreads / np.where(sizes > 0, sizes, 1)
    is_dependent = shares > 1e-9 * shares.max()
    coarsest = np.max(sizes[is_dependent] / spreads[is_dependent], initial=0)
    return (DEPENDENT * coarsest * spreads * is_dependent)[:, None]


def dual(reference, theta, is_unlucky=False):
    """The most that theta can prove, if each pull may be off by its rounding.

    With `is_unlucky`, what it still proves if each is off in the worse direction.

    Asserts that it is feasible to that rounding.
    """
    theta = theta.reshape(reference.y.shape)
    value, weights = mean_dual_loss(reference, theta), reference.weights[:, None]
    centres = reference.weights @ reference.X * reference.intercept
    X = rational(reference.X) - rational(centres)
    pulls = (X.T @ (rational(weights) * rational(theta))).astype(float)
    sizes = np.sqrt(reference.weights @ X.astype(float) ** 2)[:, None]
    # A column within rounding of a constant is taken for one.
    blur = (1e-14 * sizes + 4 * EPSILON * np.abs(centres)[:, None]) * np.sqrt(
        np.sum(weights * theta**2)
    )
    blur = blur + _dependence(reference, X.astype(float)) * np.sqrt(
        np.sum(weights * theta**2)
    )
    terms = np.abs(reference.X).T @ np.abs(weights * theta).max(axis=1, keepdims=True)
    slack = (FEASIBLE * terms + blur) * np.ones(pulls.shape)
    if is_unlucky:
        grown = pulls + np.copysign(blur, pulls)
        return float(value - reference.penalty.conjugate(grown, slack))
    shrunk = pulls - pulls.clip(-blur, blur)
    least = min(reference.penalty.conjugate(each, slack) for each in (pulls, shrunk))
    # Against a bound away from zero, a pull is best left as it is.
    for place in np.ndindex(pulls.shape) if hasattr(reference.penalty, "lower") else ():
        trial = shrunk.copy()
        trial[place] = pulls[place]
        shrunk = min(
            shrunk, trial, key=lambda each: reference.penalty.conjugate(each, slack)
        )
    return float(value - min(least, reference.penalty.conjugate(shrunk, slack)))


def _solve(reference, z, penalty=0.0, limits=()):
    """Whether CVXPY has given its variables a value. It is often not the best one."""
    objective = reference.weights @ reference.loss.expression(reference.y, z) + penalty
    problem = cp.Problem(cp.Minimize(objective), list(limits))
    try:
        problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    except (cp.SolverError, ValueError):
        return False
    except BaseException as error:  # a panic in Clarabel has no class to import
        if type(error).__name__ != "PanicException":
            raise
        return False
    return all(
        each.value is not None and np.isfinite(each.value).all()
        for each in problem.variables()
    )


def _around(reference, W, intercept):
    """The problem of a change to this model, with its outliers tamed, and its unit."""
    y, z = (
        part.astype(float)
        for part in arguments(reference, predictions(reference, W, intercept))
    )
    if not depends_on_error(reference):
        return replace(reference, offset=z.clip(-1e6, 1e6)), 1.0
    typical = np.quantile(np.abs(y), 0.75) or 1.0
    if isinstance(reference.loss, SquaredLoss):
        return replace(reference, y=y / typical, offset=0.0), typical
    return replace(reference, y=y.clip(-1e6 * typical, 1e6 * typical), offset=0.0), 1.0


def _unpenalised(reference, W, objective):
    """The columns whose coefficients can move, one way at least, at almost no cost."""
    X, columns = reference.X, []
    base, scale = reference.penalty.value(W), np.ptp(reference.y) or 1.0
    for j, spread in enumerate(
        np.ptp(X, axis=0) if reference.intercept else np.abs(X).max(axis=0)
    ):
        for sign in (1, -1) if spread and (W[j].all() or not W.any(axis=1)[j]) else ():
            moved = W.copy()
            moved[j] += sign * scale / spread
            try:
                if abs(reference.penalty.value(moved) - base) <= 1e-6 * objective:
                    columns.append(j)
                    break
            except AssertionError:
                continue
    return columns


def whitened(X, weights, intercept):
    """Rational T and c for which X @ T - c has orthonormal columns, and that matrix."""
    sizes = np.sqrt(weights @ X**2)
    centres = rational(weights) @ rational(X) / sum(rational(weights))
    centres = centres * int(intercept)
    centred, T = (
        rational(X) - centres,
        rational(np.diag(1 / np.where(sizes > 0, sizes, 1))),
    )
    for least in DEPENDENT, 1e-3:
        basis = (centred @ T).astype(float)
        if basis.size:
            _, values, right = np.linalg.svd(np.sqrt(weights)[:, None] * basis, False)
            T = T @ rational(right[values > least].T / values[values > least])
    return T, centres @ T, (centred @ T).astype(float)


def without_last_digits(reference, W, intercept, objective):
    """The problem and the model, once each unpenalised column that is within its last
    digits of more precise ones has been replaced by their combination.

    The bound does not cover a gain from those digits. Such a column becomes an offset.
    """
    X, weights, kept = reference.X, reference.weights, []
    centres = rational(weights) @ rational(X) / sum(rational(weights))
    centres = centres * int(reference.intercept)
    centred = (rational(X) - centres).astype(float)
    sizes, spreads = np.sqrt(weights @ X**2), np.sqrt(weights @ centred**2)
    columns, rest, offset = _unpenalised(reference, W, objective), X.copy(), 0.0
    for j in sorted(columns, key=lambda j: -spreads[j] / (sizes[j] or 1)):
        basis = whitened(X[:, kept], weights, reference.intercept)[2]
        combination = basis @ (weights * centred[:, j] @ basis)
        if np.sqrt(weights @ (centred[:, j] - combination) ** 2) > DEPENDENT * sizes[j]:
            kept.append(j)
        else:
            rest[:, j], offset = 0, offset + np.outer(combination, W[j])
            intercept = rational(intercept) + centres[j] * rational(W[j])
    return replace(reference, X=rest, offset=reference.offset + offset), W, intercept


def _unpenalised_step(reference, W, intercept, objective):
    if not (columns := _unpenalised(reference, W, objective)):
        return None
    T, centres, basis = whitened(
        reference.X[:, columns], reference.weights, reference.intercept
    )
    local, unit = _around(reference, W, intercept)
    amounts = cp.Variable((T.shape[1] + 1, W.shape[1]))
    ones = np.full(len(basis), float(reference.intercept))
    if not T.size or not _solve(
        local, np.column_stack([basis, ones]) @ amounts + local.offset
    ):
        return None
    step, amounts = rational(0 * W), rational(unit * amounts.value)
    step[columns] = T @ amounts[:-1]
    return step, (amounts[-1] - centres @ amounts[:-1]) * int(reference.intercept)


def _penalised_step(reference, W):
    """To CVXPY's solution of the whole problem, on standardised columns."""
    X, n_outputs = reference.X, W.shape[1]
    centres = reference.weights @ X * reference.intercept
    spreads = np.sqrt(reference.weights @ (X - centres) ** 2)
    spreads[spreads <= 1e-12 * np.abs(centres)] = 1
    unknowns, shift = cp.Variable(W.shape), cp.Variable((1, n_outputs))
    z = (X - centres) / spreads @ unknowns + reference.offset
    z = z + np.full((len(X), 1), float(reference.intercept)) @ shift
    if not _solve(
        reference, z, *reference.penalty.expression(np.diag(1 / spreads) @ unknowns)
    ):
        return None
    rival = unknowns.value / spreads[:, None]
    rival = rational(np.where(np.abs(rival - W) * spreads[:, None] < 1e-8, W, rival))
    level = (rational(shift.value[0]) - rational(centres) @ rival) * int(
        reference.intercept
    )
    return rival - rational(W), level


def best_rival(reference, W, intercept, whole=True):
    """The least objective found near this model, and its coefficients.

    Unless `whole`, only the coefficients that the penalty hardly holds are moved.
    """
    best = primal(reference, W, intercept), W, intercept
    if isinstance(reference.loss, HuberLoss):
        reference = replace(reference, loss=replace(reference.loss, model=None))
    steps = (
        [_unpenalised_step(reference, W, intercept, best[0])]
        if best[0] < np.inf
        else []
    )
    if whole and (found := _penalised_step(reference, W)):
        steps.append((found[0], found[1] - rational(intercept)))
    for step, shift in filter(None, steps):
        for share in map(Fraction, (1, 0.999, 0.5, 0.01)):
            rival = rational(W) + share * step, rational(intercept) + share * shift
            try:
                if getattr(reference.penalty, "simplex", False):
                    # On a huge column, a sum that is off by rounding buys a new model.
                    sums = rational(W).sum(axis=0) / rival[0].sum(axis=0)
                    rival = rival[0] * sums, rival[1]
                objective = primal(reference, *rival)
            except (AssertionError, ArithmeticError):
                continue
            if objective < best[0]:
                best = objective, *(part.astype(float) for part in rival)
                break
    return best


def least_predictions(reference, W):
    """The smallest that the constraints allow, in root mean square."""
    X, z = reference.X, predictions(reference, W, 0 * W[0]).astype(float)
    centres = reference.weights @ X * reference.intercept
    z = z - reference.weights @ z * reference.intercept
    unit, spreads = (
        np.abs(z).max() or 1.0,
        np.sqrt(reference.weights @ (X - centres) ** 2),
    )
    spreads[spreads <= 1e-12 * np.abs(centres)] = unit
    step = cp.Variable(W.shape)
    change = (X - centres) / spreads @ step
    _, limits = reference.penalty.expression(W + np.diag(unit / spreads) @ step)
    nearest = replace(reference, y=0 * reference.y, loss=SquaredLoss())
    return (
        z + unit * change.value
        if _solve(nearest, z / unit + change, 0.0, limits)
        else None
    )


def kernel_matrix(model, X):
    """Exact for a polynomial; else from exact distances, in extended precision."""
    X, gamma = rational(X), model.kernel == "linear" or Fraction(model.gamma)
    if model.kernel in ("linear", "poly"):
        K = X @ X.T
        return (
            K
            if model.kernel == "linear"
            else (gamma * K + Fraction(model.coef0)) ** model.degree
        )
    distances = (np.abs(X[:, None] - X) ** (2 if model.kernel == "rbf" else 1)).sum(
        axis=2
    )
    return rational(np.exp(-extended(gamma * distances)))


def kernel_bounds(reference, K, l2, coef, intercept, theta):
    """The objective, and what theta proves once it is balanced exactly."""
    coef, weights = rational(coef), rational(reference.weights)[:, None]
    values, v = K @ coef, weights * rational(theta)
    upper = mean_loss(reference, values + rational(intercept)) + float(
        Fraction(l2) * np.sum(coef * values) / 2
    )
    if reference.intercept and theta.any():
        v = v - np.abs(v) * (v.sum() / np.abs(v).sum())
    lower = mean_dual_loss(reference, theta) - float(
        np.sum(v * (K @ v)) / (2 * Fraction(l2))
    )
    return float(upper), float(lower)
