"""Trials that need a process of their own: `python process_trials.py NAME...`."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import threading
import warnings
from itertools import cycle, islice

import numpy as np
import psutil
import pytest
from catalogue import (
    ALL,
    CLASSIFIERS,
    CONSTRAINED,
    LINEAR,
    SEARCHES,
    SINGLE,
    data,
    fitted,
    fitted_names,
    make,
    targets,
)
from scipy import sparse
from threadpoolctl import threadpool_limits


def interrupt():
    """Real signals, in fits that are repeated until one arrives."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 150)).cumsum(axis=1)
    for name in ALL:
        own = X.T if name in CONSTRAINED else X
        y = targets(name, rng.normal(size=len(own)))
        model = make(name, tol=0)
        timer = threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            while True:
                model.fit(own, y)
        assert fitted_names(model) in (set(), fitted_names(fitted(name))), name
        assert model.set_params(**ALL[name].get_params()).fit(*data(name)).converged_


def _large_fit(_=None):
    """Large enough for the package's own threads."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 50)).astype(np.float32)
    return make("lasso").fit(X, X[:, 0] + rng.normal(size=len(X))).objective_


def fork():
    with threadpool_limits(2):
        expected = _large_fit()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            found = pool.map_async(_large_fit, range(2)).get(timeout=600)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def many_fits():
    """Every estimator takes part; to save time, most fits end at their first check."""
    tasks = [(make(name), *data(name)) for name in SINGLE]
    X, y = data("lasso")
    tasks.append((make("lasso"), sparse.csr_array(X), y))
    tasks += [(make("lasso", alpha=1e3), X, y)] * (500 - len(tasks))

    def resident_after(n_fits):
        for model, X, y in islice(cycle(tasks), n_fits):
            model.fit(X, y)
        gc.collect()
        blocks = sys.getallocatedblocks()  # first, as counting them can page memory in
        return psutil.Process().memory_info().rss, blocks

    before = resident_after(5 * len(tasks))  # free lists and pools fill up at first
    size, blocks = np.subtract(resident_after(5000), before)
    assert size < 2**20 and blocks < 2500, (size, blocks)


def memory_cap():
    """With half a GiB to spare. It comes last, as the cap stays."""
    cap = psutil.Process().memory_info().vms + 2**29
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    rng = np.random.default_rng(0)
    for name in LINEAR | SEARCHES:
        X, y = data(name)
        X = sparse.csr_array(X)
        X.resize(len(y), 2**30)
        with pytest.raises(MemoryError, match=r"needs at least [\d.]+ GiB"):
            make(name).fit(X, y)
    X = rng.normal(size=(40_000, 2))
    for name in CLASSIFIERS:
        with pytest.raises(MemoryError, match="40,000 classes"):
            make(name).fit(X, np.arange(len(X)))
    # Neither the Gram nor the kernel matrix would fit, but they are not needed.
    X = sparse.diags_array([1.0, 0.5], offsets=[0, 1], shape=(20_000, 20_000))
    for name in ("ridge", "logistic"):
        assert make(name).fit(X, targets(name, rng.normal(size=20_000))).converged_
    X = rng.normal(size=(12_000, 2))
    assert make("kernel_svc").fit(X + 9 * (X > 0), X[:, 0] > 0).converged_


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for trial in sys.argv[1:]:
        globals()[trial]()
        print(trial, flush=True)
