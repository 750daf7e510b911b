"""Small fits hold BLAS to one thread, and give the others back."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sklearn_dualgap as dg
from sklearn_dualgap._driver.run import Run


def most_threads():
    return max(pool["num_threads"] for pool in threadpool_info())


def fit_watching(monkeypatch, n_samples, watch):
    """Call `watch` at each check of a fit that takes several steps."""
    consider = Run._consider

    def watched(run, candidate):
        watch()
        consider(run, candidate)

    monkeypatch.setattr(Run, "_consider", watched)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(n_samples, 30)), rng.normal(size=n_samples)
    dg.DualGapLasso(alpha=1e-3, solver="fista", tol=1e-12).fit(X, y)


@pytest.mark.parametrize(("n_samples", "expected"), [(60, 1), (6000, 2)])
def test_only_a_small_fit_runs_on_one_thread(monkeypatch, n_samples, expected):
    seen = []
    with threadpool_limits(2):
        before = threadpool_info()
        fit_watching(monkeypatch, n_samples, lambda: seen.append(most_threads()))
        assert seen[-1] == expected
        assert threadpool_info() == before


def test_an_interrupt_lifts_the_limit(monkeypatch):
    def interrupt_once_limited():
        if most_threads() == 1:
            raise KeyboardInterrupt

    with threadpool_limits(2):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            fit_watching(monkeypatch, 60, interrupt_once_limited)
        assert threadpool_info() == before
