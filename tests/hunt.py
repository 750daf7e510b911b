"""Hunt for false certificates, crashes, hangs and failures to converge.

    python tests/hunt.py --start 0 --count 20000

fits the problems that `awkward.draw` makes of those seeds. Each witness is checked in
NumPy, with products in extended precision, and every tenth bound is also held against
the objective at CVXPY's solution. `--seeds 7 12` runs just these. The verdicts:

crash, hang       an exception or a stray warning; 10 s of CPU time
infeasible        the coefficients or the witness break a constraint
false             the gap is understated, or a model exists that beats the bound
unconverged       "auto" missed a tol of 1e-6 or more, and none of the next three holds
no optimum        it missed tol, and a linear program finds that there is no minimiser
float32 limit     it missed tol, and meets it on the same X in float64
float64 limit     it missed tol, which is within 10 roundings of the products with X
converged, true   all is well; the second is for fits that did not have to converge

The exit status is 1 after any of the first four, or over 0.1% of "unconverged".
"""

import argparse
import signal
import sys
import time
import traceback
import warnings
from collections import defaultdict

import cvxpy as cp
import numpy as np
from awkward import draw
from general_oracle import Entrywise
from oracle import FEASIBLE, LogisticLoss, SoftmaxLoss
from oracle_family import PoissonLoss
from scipy.optimize import linprog
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

FAULTS = "crash", "hang", "infeasible", "false"
PATIENCE = 10  # seconds
EPSILON = np.finfo(float).eps


def fit(case):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ConvergenceWarning)
        for solver in case.solvers:
            try:
                return case.model.set_params(solver=solver).fit(*case.data)
            except ValueError as error:
                if solver == "auto" or "cannot fit this model" not in str(error):
                    raise
    raise AssertionError("Every solver refused.")


def _x_log_x(values):
    """SciPy's has no extended precision."""
    return values * np.log(np.where(values > 0, values, 1))


def is_entropic(loss):
    return isinstance(loss, LogisticLoss | SoftmaxLoss | Entrywise)


def primal(reference, W, intercept):
    z = reference.X.astype(np.longdouble) @ W + intercept + reference.offset
    kept = reference.weights > 0
    y, z = reference.y[kept].astype(np.longdouble), z[kept]
    if isinstance(reference.loss, PoissonLoss):
        losses = (_x_log_x(y) - y * z - y + np.exp(z))[:, 0]
    else:
        losses = reference.loss.value(y, z)
    return float(reference.weights[kept] @ losses + reference.penalty.value(W))


def dual(reference, theta):
    """As `Reference.dual`, whose own products would round as much as the package's."""
    reference.dual(theta)
    theta = theta.reshape(reference.y.shape)
    v = reference.weights[:, None].astype(np.longdouble) * theta
    size = np.abs(v).max(axis=1, keepdims=True) * np.ones(v.shape)
    pulls, slack = reference.X.T @ v, FEASIBLE * np.abs(reference.X).T @ size
    conjugate = reference.penalty.conjugate(pulls.astype(float), slack.astype(float))
    loss, y = reference.loss, reference.y.astype(np.longdouble)
    if isinstance(loss, PoissonLoss):
        values = (_x_log_x(y) - _x_log_x(y - theta) - theta)[:, 0]
    else:
        values = loss.dual_value(reference.y if is_entropic(loss) else y, theta)
    return float(reference.weights @ values - np.sum(v * reference.offset) - conjugate)


def rival_objective(reference, W, intercept):
    """The least objective on the way from this model to CVXPY's, where feasible.

    CVXPY is often wrong on these problems, so only its point is used, not its value.
    """
    X, n_outputs = reference.X, W.shape[1]
    centres = reference.weights @ X * reference.intercept
    spreads = np.sqrt(reference.weights @ (X - centres) ** 2)
    spreads[spreads <= 1e-12 * np.abs(centres)] = 1
    unknowns, shift = cp.Variable(W.shape), cp.Variable((1, n_outputs))
    z = (X - centres) / spreads @ unknowns + reference.offset
    z = z + np.full((len(X), 1), float(reference.intercept)) @ shift
    cost, limits = reference.penalty.expression(np.diag(1 / spreads) @ unknowns)
    objective = reference.weights @ reference.loss.expression(reference.y, z) + cost
    try:
        cp.Problem(cp.Minimize(objective), limits).solve(
            solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND
        )
    except cp.SolverError:
        return np.inf
    if unknowns.value is None:
        return np.inf
    rival = unknowns.value / spreads[:, None]
    rival = np.where(np.abs(rival - W) * spreads[:, None] < 1e-8, W, rival)
    rival_intercept = (shift.value[0] - centres @ rival) * reference.intercept
    best = np.inf
    for share in (1, 0.999, 0.5):
        try:
            point = W + share * (rival - W)
            shifted = intercept + share * (rival_intercept - intercept)
            best = min(best, primal(reference, point, shifted))
        except AssertionError:
            continue
    return best


def has_no_optimum(reference, W):
    """Whether some direction costs nothing, raises no loss and lowers one for ever."""
    loss, kept = reference.loss, reference.weights > 0
    X, y = reference.X[kept], reference.y[kept]
    X = X - reference.intercept * X[0]
    X = np.column_stack([X / np.abs(X).max(axis=0).clip(1e-300), np.ones(len(X))])
    scores = np.einsum("ij,kl->ikjl", X, np.eye(y.shape[1])).reshape(*y.shape, -1)
    if isinstance(loss, SoftmaxLoss):
        gains = scores[y > 0][:, None] - scores
    elif isinstance(loss, PoissonLoss):
        gains = np.concatenate([-scores, scores[y[:, 0] > 0]])
    elif is_entropic(loss):
        gains = np.where(y > 0, 1, -1)[:, :, None] * scores
    else:
        return False

    def reach(index, sign):
        far = W.copy()
        far[index] = sign * 1e100
        try:
            return sign * (reference.penalty.value(far) < 1e50)
        except AssertionError:
            return 0

    box = [(reach(index, -1), reach(index, 1)) for index in np.ndindex(W.shape)]
    box += [(-1, 1) if reference.intercept else (0, 0)] * y.shape[1]
    gains = gains.reshape(-1, len(box))
    found = linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=box)
    return found.status == 0 and found.fun < -1e-5


def one_rounding(reference, W, intercept, theta):
    """What rounding each term of X @ W, and of X.T @ v, can do to the gap."""
    X, y, weights = reference.X, reference.y, reference.weights[:, None]
    z = X @ W + intercept + reference.offset
    blur = EPSILON * (np.abs(X) @ np.abs(W) + np.abs(intercept))
    nudge = 100 * np.maximum(blur, 1e-300)  # enough to show in the loss's values
    slopes = np.zeros(y.shape)
    for k, unit in enumerate(np.eye(y.shape[1])):
        here, *sides = (
            reference.loss.value(y, z + sign * unit * nudge) for sign in (0, -1, 1)
        )
        slopes[:, k] = np.max(np.subtract(sides, here), axis=0).clip(0) / nudge[:, k]
    slopes = np.where(weights > 0, slopes, 0)
    sizes = np.abs(theta).reshape(y.shape)
    error = np.sum(weights * np.maximum(slopes, sizes) * blur)
    pulls = X.T @ (weights * theta.reshape(y.shape))
    blur = EPSILON * np.abs(X).T @ (weights * np.maximum(slopes, sizes))
    costs = [
        reference.penalty.conjugate(each, np.full(W.shape, 1e100))
        for each in (pulls, pulls + np.copysign(blur, pulls))
    ]
    return error + abs(costs[1] - costs[0])


def why_unconverged(case, W, intercept):
    model, reference, (X, *rest) = case.model, case.reference, case.data
    if has_no_optimum(reference, W):
        return "no optimum"
    if model.objective_ == np.inf:
        return "unconverged"
    if X.dtype == np.float32 and clone(model).fit(X.astype(float), *rest).converged_:
        return "float32 limit"
    target = model.tol * model.duality_gap_ / model.relative_gap_
    limited = 10 * one_rounding(reference, W, intercept, model.dual_coef_) > target
    return "float64 limit" if limited else "unconverged"


def judge(case, with_cvxpy):
    """The verdict on a fitted case, and its grounds."""
    model, reference = case.model, case.reference
    W = np.asarray(model.coef_, float).reshape(-1, reference.X.shape[1]).T
    intercept = np.asarray(model.intercept_, float)
    try:
        upper, lower = (
            primal(reference, W, intercept),
            dual(reference, model.dual_coef_),
        )
    except AssertionError as error:
        return "infeasible", traceback.extract_tb(error.__traceback__)[-1].line
    gap, objective = model.duality_gap_, model.objective_
    margin = min(1e-9, model.tol) * abs(upper) + 1e-13 * model.history_["objective"][0]
    if isinstance(reference.loss, PoissonLoss):  # the check's own rounding
        margin += 8 * np.finfo(np.longdouble).eps * (1 + _x_log_x(reference.y).max())
    grounds = (
        f"{model.solver_} x{model.history_['n_iter'][-1]} P={objective:.3g} "
        f"gap={gap:.2g} relative={model.relative_gap_:.2g}"
    )
    if not (gap >= 0 and upper - lower <= gap + margin):
        return "false", f"{grounds}, but understated by {upper - lower - gap:.2g}"
    best = min(upper, rival_objective(reference, W, intercept) if with_cvxpy else upper)
    if not max(model.dual_objective_, upper - gap) <= best + margin:
        excess = max(model.dual_objective_, upper - gap) - best
        return "false", f"{grounds}, but a model beats the bound by {excess:.3g}"
    if model.converged_ and not model.relative_gap_ <= model.tol:
        return "false", f"{grounds}, but converged_"
    if not case.must_converge:
        return "true", grounds
    if model.converged_:
        return "converged", grounds
    return why_unconverged(case, W, intercept), grounds


def examine(seed, with_cvxpy=None):
    case = draw(seed)
    try:
        fit(case)
    except TimeoutError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return "crash", f"{error!r} in {place.name}:{place.lineno}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return judge(case, seed % 10 == 0 if with_cvxpy is None else with_cvxpy)


def _time_out(*_):
    raise TimeoutError


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--start", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seeds", type=int, nargs="+")
    given = parser.parse_args()
    signal.signal(signal.SIGPROF, _time_out)
    seeds = defaultdict(list)
    for seed in given.seeds or range(given.start, given.start + given.count):
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            verdict, grounds = examine(seed)
        except TimeoutError:
            verdict, grounds = "hang", ""
        spent = PATIENCE - signal.setitimer(signal.ITIMER_PROF, 0)[0]
        seeds[verdict].append(seed)
        if given.seeds or verdict not in ("true", "converged") or spent > 1:
            traits = " ".join(f"{k}={v}" for k, v in draw(seed).traits.items() if v)
            print(f"{seed} {verdict}: {grounds} ({spent:.1f} s) | {traits}", flush=True)
    for verdict, found in sorted(seeds.items()):
        listed = "" if verdict in ("true", "converged") else found
        print(f"{verdict}: {len(found)} {listed}")
    print(f"{time.process_time():.0f} s of CPU time")
    missed = len(seeds["unconverged"]) > len(seeds["converged"]) / 999
    return int(missed or any(seeds[fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
