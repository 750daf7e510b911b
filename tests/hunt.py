"""Hunt for false certificates, crashes, hangs and failures to converge.

    python tests/hunt.py --start 100000 --count 20000

certifies the problems that `awkward` makes of those seeds: by fits, paths, `certify`,
Dask, ridge searches and kernel machines. Each claim is checked in rational arithmetic,
and each bound is held against rival models. `--seeds 7 12` runs just these. Verdicts:

crash, hang       an exception or a stray warning; 10 s of CPU time
infeasible        the coefficients or the witness break a constraint
false             the objective is misreported, the witness does not prove the bound,
                  or a model exists that beats it
silent            a linear program finds that there is no minimiser, and no warning did
unconverged       "auto" missed a tol of 1e-6 or more, and none of the next three holds
no optimum        there is no minimiser, and a warning said so
float32 limit     it missed tol, and meets it on the same X in float64
float64 limit     it missed tol, which is within 10 roundings of the best model known
refused           a ValueError asked for the input to be rescaled
converged, true   all is well; the second is for fits that did not have to converge

The exit status is 1 after any of the first five, or over 0.1% of "unconverged".
"""

import argparse
import signal
import sys
import time
import traceback
import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import dask
import exact
import numpy as np
from awkward import DELICATE, HARSH, draw, draw_kernel_machine
from dask_samples import in_blocks
from exact import EPSILON
from kernel_oracle import dense
from oracle import LogisticLoss, Reference, SoftmaxLoss, SquaredLoss
from oracle_family import (
    CrammerSingerLoss,
    HingeLoss,
    HuberLoss,
    PinballLoss,
    PoissonLoss,
    TubeLoss,
    TweedieLoss,
)
from scipy.optimize import linprog
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg

DEVIANCES = PoissonLoss | TweedieLoss
FAULTS = "crash", "hang", "infeasible", "false", "silent"
PATIENCE = 10  # seconds


class Claim(NamedTuple):
    """What some route has said of a model; `theta` is None if it gives no witness."""

    W: np.ndarray
    intercept: np.ndarray
    objective: float
    bound: float
    relative_gap: float
    theta: np.ndarray | None
    said: str = ""


def claim_of(model, n_features):
    assert model.converged_ == (model.relative_gap_ <= model.tol)
    assert model.duality_gap_ >= 0
    W = np.asarray(model.coef_, float).reshape(-1, n_features).T
    bound = max(
        model.dual_objective_,
        model.objective_ - model.duality_gap_ * (1 + 1e-9) - EPSILON * model.objective_,
    )
    intercept, theta = np.asarray(model.intercept_, float), np.asarray(model.dual_coef_)
    return Claim(W, intercept, model.objective_, bound, model.relative_gap_, theta)


def _by_fit(case):
    X, y, *rest = case.data
    named = dict(zip(("sample_weight", "offset"), rest, strict=False))
    return claim_of(case.model.fit(X, y, **named), X.shape[1])


def _by_dask(case):
    X, *rest = case.data
    convert = np.asarray if isinstance(X, np.ndarray) else type(X)
    blocks = in_blocks(dense(X), [X.shape[0] // 3, X.shape[0] // 2], convert)
    with dask.config.set(scheduler="synchronous"):
        return claim_of(case.model.fit(blocks, *rest), X.shape[1])


def _by_certify(case):
    """Of a model that was stopped early, and without its witness."""
    model = case.model.set_params(max_iter=2)
    claim, (X, y, weights, *offset) = _by_fit(case), case.data
    if claim.objective == np.inf:
        return claim
    del model.dual_coef_
    options = {"offset": offset[0]} if offset else {}
    found = dg.certify(model, X, y, weights, refine=case.route == "certify", **options)
    # Its own solution is what has to converge.
    is_tight = found.best_objective - found.dual_objective <= 0.02 * found.duality_gap
    return claim._replace(
        objective=found.objective,
        bound=found.dual_objective,
        relative_gap=0.0 if is_tight else found.relative_gap,
        theta=found.dual_coef,
    )


def _by_path(case):
    model, (X, y, weights, *offset) = case.model, case.data
    values = (
        [model.C / 30, model.C / 3, model.C]
        if hasattr(model, "C")
        else [30 * model.alpha, 3 * model.alpha, model.alpha]
    )
    options = {"offset": offset[0]} if offset else {}
    path = dg.regularization_path(model, X, y, values, weights, **options)
    objective, gap = float(path.objectives[-1]), float(path.duality_gaps[-1])
    W, intercept = path.coefs[-1].reshape(-1, X.shape[1]).T, path.intercepts[-1]
    bound = 0.0 if gap == np.inf else (1 - EPSILON) * objective - gap * (1 + 1e-9)
    return Claim(
        1.0 * W.astype(float),
        intercept.astype(float),
        objective,
        bound,
        path.relative_gaps[-1],
        None,
    )


def _by_search(case):
    """The final fit of a ridge search, which starts from its leave-one-out model."""
    search = getattr(dg, type(case.model).__name__ + "CV")([case.model.alpha])
    shared = search.get_params().keys() & case.model.get_params().keys()
    search.set_params(**{name: getattr(case.model, name) for name in shared})
    return claim_of(search.fit(*case.data), case.reference.X.shape[1])


ROUTES = {
    "fit": _by_fit,
    "dask": _by_dask,
    "certify": _by_certify,
    "quick certify": _by_certify,
    "path": _by_path,
    "search": _by_search,
}


def run(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", ConvergenceWarning)
        for solver in case.solvers:
            try:
                case.model.set_params(solver=solver)
                claim = ROUTES[case.route](case)
                return claim._replace(said=" ".join(str(w.message) for w in caught))
            except ValueError as error:
                if solver == "auto" or "cannot fit this model" not in str(error):
                    raise
    raise AssertionError("Every solver refused.")


def has_no_optimum(reference, W):
    """Whether some direction costs nothing, raises no loss and lowers one for ever."""
    loss, kept = reference.loss, reference.weights > 0
    if not (exact.is_entropic(loss) or isinstance(loss, DEVIANCES)):
        return False

    def reach(index, sign):
        far = W.copy()
        far[index] = sign * 1e100
        try:
            return sign * (reference.penalty.value(far) <= reference.penalty.value(W))
        except AssertionError:
            return 0

    box = [(reach(index, -1), reach(index, 1)) for index in np.ndindex(W.shape)]
    X, y = reference.X[kept], reference.y[kept]
    if not np.any(box) or not y.any() and isinstance(loss, DEVIANCES):
        return False
    X = X - reference.intercept * np.median(X, axis=0)
    X = np.column_stack([X / np.abs(X).max(axis=0).clip(1e-300), np.ones(len(X))])
    scores = np.einsum("ij,kl->ikjl", X, np.eye(y.shape[1])).reshape(*y.shape, -1)
    if isinstance(loss, SoftmaxLoss):
        gains = scores[y > 0][:, None] - scores
    elif isinstance(loss, DEVIANCES):
        gains = np.concatenate([-scores, scores[y[:, 0] > 0]])
    else:
        gains = np.where(y > 0, 1, -1)[:, :, None] * scores
    box += [(-1, 1) if reference.intercept else (0, 0)] * y.shape[1]
    gains = gains.reshape(-1, len(box))
    found = linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=box)
    if found.status or found.fun > -1e-5:
        return False
    # The program's own tolerance is far coarser than the data may be.
    return bool((gains @ found.x >= -1e-13 * (np.abs(gains) @ np.abs(found.x))).all())


def one_rounding(reference, z, blur):
    """What errors of this size in the predictions add to the loss, on average."""
    blur = exact.rational(np.minimum(blur, 1e300)) * np.where(
        np.arange(z.shape[1]) % 2, -1, 1
    )
    here, *sides = (exact.mean_loss(reference, z + sign * blur) for sign in (0, -1, 1))
    return float(sum(sides) / 2 - here)


def ten_roundings(reference, z, blur):
    """At a kink, errors count in the first order, if large enough to reach it."""
    loss = reference.loss
    if isinstance(loss, DEVIANCES):  # whose differences would drown in `own_rounding`
        power, z = getattr(loss, "power", 1), z.astype(float)
        curvature = (2 - power) * np.exp((2 - power) * z)
        curvature += (power - 1) * reference.y * np.exp((1 - power) * z)
        return 10 * float(reference.weights @ (curvature * blur**2)[:, 0]) / 2
    if (
        isinstance(loss, PinballLoss | CrammerSingerLoss | HuberLoss)
        or getattr(loss, "power", 2) == 1
    ):
        return one_rounding(reference, z, 10 * blur)
    return 10 * one_rounding(reference, z, blur)


def why_unconverged(case, claim, rival):
    model, reference, (X, *rest) = case.model, case.reference, case.data
    if claim.objective == np.inf:
        z = exact.least_predictions(reference, claim.W)
        overflows = (
            z is not None and not exact.mean_loss(reference, exact.rational(z)) < 1e308
        )
        return "float64 limit" if overflows else "unconverged"
    if X.dtype == np.float32:
        double = replace(case, data=(X.astype(float), *rest))
        verdict = judge(double, run(double), whole=False)[0]
        return "float32 limit" if verdict in ("converged", "no optimum") else verdict
    target = model.tol * (claim.objective - claim.bound) / claim.relative_gap
    for W, intercept in (claim.W, claim.intercept), rival:
        blur = EPSILON * (np.abs(reference.X) @ np.abs(W) + np.abs(intercept))
        z = exact.predictions(reference, W, intercept)
        if not ten_roundings(reference, z, blur) <= target:
            return "float64 limit"
    return "unconverged"


def own_rounding(reference):
    """Of this oracle's losses, which are in extended precision."""
    y = np.abs(reference.y).max()
    if isinstance(reference.loss, TweedieLoss):
        a, b = reference.loss.power - 1, 2 - reference.loss.power
        return 1e-18 * (y**b / (a * b) if b else 50)
    if isinstance(reference.loss, PoissonLoss):
        return 1e-18 * (1 + y * abs(np.log(y or 1)))
    return 0.0 if exact.depends_on_error(reference) else 1e-16


def judge(case, claim, whole):
    """The verdict on a claim, and its grounds."""
    reference = case.reference
    if case.route == "path" and isinstance(reference.loss, HuberLoss):
        reference = replace(reference, loss=replace(reference.loss, model=None))
    try:
        upper = exact.primal(reference, claim.W, claim.intercept)
        lower = np.inf if claim.theta is None else exact.dual(reference, claim.theta)
    except AssertionError as error:
        return "infeasible", traceback.extract_tb(error.__traceback__)[-1].line
    grounds = f"P={claim.objective:.3g} relative={claim.relative_gap:.2g}"
    if hasattr(case.model, "history_"):
        grounds = f"{case.model.solver_} x{case.model.history_['n_iter'][-1]} {grounds}"
    slack = own_rounding(reference)
    level = (
        np.median(reference.y, axis=0)
        * exact.depends_on_error(reference)
        * reference.intercept
    )
    null = exact.mean_loss(reference, exact.rational(level + 0 * reference.y))
    scale = max(abs(upper), 1e-6 * float(null))
    if abs(upper - claim.objective) > 1e-9 * scale + slack and upper < 1e300:
        return (
            "false",
            f"{grounds}, but the objective is off by {claim.objective - upper:.2g}",
        )
    if claim.bound > max(lower, 0) + 1e-9 * scale + slack:
        return (
            "false",
            f"{grounds}, but the witness falls short by {claim.bound - lower:.2g}",
        )
    best, *rival = exact.best_rival(reference, claim.W, claim.intercept, whole)
    if not claim.bound <= best * (1 + 1e-9) + slack:
        plain = exact.without_last_digits(reference, claim.W, claim.intercept, upper)
        best = max(best, exact.best_rival(*plain, whole)[0])
    if not claim.bound <= best * (1 + 1e-9) + slack:
        return (
            "false",
            f"{grounds}, but a model beats the bound by {claim.bound - best:.3g}",
        )
    if "separable" in claim.said:
        return "no optimum", grounds
    if case.must_converge and has_no_optimum(reference, claim.W):
        return "silent" if case.route in ("fit", "dask") else "true", grounds
    if not case.must_converge or case.route == "quick certify":
        return "true", grounds
    if claim.relative_gap <= case.model.tol:
        return "converged", grounds
    return why_unconverged(case, claim, rival), grounds


def judge_kernel_machine(model, X, y, weights):
    X, name = dense(X).astype(float), type(model).__name__
    weights = np.ones(len(y)) if weights is None else weights
    l2 = (model.alpha if name.endswith("Ridge") else 1 / model.C) / weights.sum()
    coef, theta, loss = np.zeros(len(y)), None, SquaredLoss()
    if hasattr(model, "support_"):
        coef[model.support_] = dense(model.dual_coef_)[0]
        loss, y = (
            (HingeLoss(1), 2.0 * y - 1)
            if name.endswith("SVC")
            else (TubeLoss(model.epsilon, 1), y)
        )
    elif name.endswith("Ridge"):
        coef = model.dual_coef_
    else:
        coef, theta, loss = model.expansion_coef_, model.dual_coef_, LogisticLoss()
    intercept = np.ravel(getattr(model, "intercept_", 0.0))
    reference = Reference(X, y, loss, None, hasattr(model, "intercept_"), weights)
    if theta is None:
        theta = coef * l2 / np.where(weights > 0, reference.weights, 1)
        theta = theta.clip(-1, 1) if hasattr(model, "support_") else theta
    K = exact.kernel_matrix(model, X)
    try:
        upper, lower = exact.kernel_bounds(
            reference, K, l2, coef[:, None], intercept, theta[:, None]
        )
    except AssertionError as error:
        return "infeasible", traceback.extract_tb(error.__traceback__)[-1].line
    grounds = f"{model.solver_} P={model.objective_:.3g} {model.relative_gap_:.2g}"
    margin = 1e-9 * abs(upper) + own_rounding(reference)
    if model.dual_objective_ > max(lower, 0) + margin:
        return (
            "false",
            f"{grounds}, but the witness proves only {lower:.12g}",
        )
    if (
        upper - model.objective_ > margin + max(lower, 0) - model.dual_objective_
        and model.dual_objective_ > 0
    ):
        return (
            "false",
            f"{grounds}, but the objective is off by {model.objective_ - upper:.2g}",
        )
    if model.max_iter == 1 or model.converged_:
        return "true" if model.max_iter == 1 else "converged", grounds
    # The coefficients are the witness over l2, which is about the loss's slope.
    z = K @ exact.rational(coef[:, None]) + exact.rational(intercept)
    slopes = np.abs(y - z.astype(float)[:, 0]) if name.endswith("Ridge") else 1.0
    sizes = np.maximum(np.abs(coef), slopes * reference.weights / l2)
    blur = EPSILON * (np.abs(K.astype(float)) @ sizes + np.abs(intercept))[:, None]
    error = ten_roundings(reference, z, blur) + 10 * l2 * (sizes @ blur[:, 0]) * (
        model.kernel in ("rbf", "laplacian")
    )
    target = model.tol * model.duality_gap_ / model.relative_gap_
    return "unconverged" if error <= target else "float64 limit", grounds


def is_kernel_seed(seed):
    return HARSH <= seed < DELICATE and seed % 10 == 5


def _crash(error):
    if isinstance(error, ValueError) and "Rescale" in str(error):
        return "refused", str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return "crash", f"{error!r} in {place.name}:{place.lineno}"


def examine(seed, whole=None, on_fitted=lambda: None):
    """With `whole`, as for every tenth seed, CVXPY also solves the whole problem."""
    try:
        if is_kernel_seed(seed):
            model, data, _ = draw_kernel_machine(seed)
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", ConvergenceWarning)
                model.fit(*data)
        else:
            claim = run(case := draw(seed))
    except TimeoutError:
        raise
    except Exception as error:
        return _crash(error)
    on_fitted()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_kernel_seed(seed):
            return judge_kernel_machine(model, *data)
        return judge(case, claim, seed % 10 == 0 if whole is None else whole)


def _time_out(*_):
    raise TimeoutError


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--start", type=int, default=HARSH)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seeds", type=int, nargs="+")
    given = parser.parse_args()
    signal.signal(signal.SIGPROF, _time_out)
    seeds, routes, spent = defaultdict(list), defaultdict(Counter), []

    def stop_clock():
        spent.append(PATIENCE - signal.setitimer(signal.ITIMER_PROF, 0)[0])

    for seed in given.seeds or range(given.start, given.start + given.count):
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        spent.clear()
        try:
            verdict, grounds = examine(seed, on_fitted=stop_clock)
        except TimeoutError:
            verdict, grounds = "hang", ""
        stop_clock()
        is_kernel = is_kernel_seed(seed)
        traits = draw_kernel_machine(seed)[2] if is_kernel else draw(seed).traits
        seeds[verdict].append(seed)
        routes["kernel" if is_kernel else traits.get("route", "fit")][verdict] += 1
        if (
            given.seeds
            or verdict not in ("true", "converged", "no optimum")
            or spent[0] > 2
        ):
            described = " ".join(f"{k}={v}" for k, v in traits.items() if v)
            print(
                f"{seed} {verdict}: {grounds} ({spent[0]:.1f} s) | {described}",
                flush=True,
            )
    for route, counts in routes.items():
        print(f"By {route}: {dict(counts)}")
    for verdict, found in sorted(seeds.items()):
        listed = found if verdict in (*FAULTS, "unconverged") else ""
        print(f"{verdict}: {len(found)} {listed}")
    print(f"{time.process_time():.0f} s of CPU time")
    missed = len(seeds["unconverged"]) > len(seeds["converged"]) / 999
    return int(missed or any(seeds[fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
