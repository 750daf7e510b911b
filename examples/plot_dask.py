"""
How do I fit data that is spread over a cluster?
================================================

Pass a Dask array or data frame to the usual estimator. The rows stay on the workers,
and the duality gap covers them all. Here the cluster is local, and the fit is compared
with one in memory.
"""

import pickle

import dask.array as da
import matplotlib.pyplot as plt
from distributed import Client, LocalCluster

from sklearn_dualgap import DualGapLogistic

random = da.random.default_rng(0)
X = random.standard_normal((40_000, 20), chunks=(10_000, 20))
y = X[:, 0] - 2 * X[:, 1] + random.logistic(size=40_000, chunks=10_000) > 1

# %%
# These workers are threads. With processes, which are the default, a script needs an
# ``if __name__ == "__main__":`` guard.
cluster = LocalCluster(
    n_workers=2, processes=False, host="tcp://127.0.0.1", dashboard_address=None
)
with cluster, Client(cluster):
    # With verbose, the gap is checked at every iteration.
    model = DualGapLogistic(C=0.005, l1_ratio=1, verbose=2).fit(X, y)
    print(f"Accuracy: {model.score(X, y):.3f}")
    print(f"The witness stays on the workers: {model.dual_coef_}")
    saved = pickle.dumps(model)

# %%
# The saved model needs no cluster, and agrees with a fit in memory.
model = pickle.loads(saved)
in_memory = DualGapLogistic(C=0.005, l1_ratio=1).fit(X.compute(), y.compute())
print(f"Objectives: {model.objective_:.8f} on Dask, {in_memory.objective_:.8f} here")

history = model.history_
plt.semilogy(history["n_iter"], history["duality_gap"] / history["objective"], "o-")
plt.axhline(model.tol, color="grey", linestyle="--", label="tol")
plt.xticks(history["n_iter"])
plt.xlabel("iteration")
plt.ylabel("relative duality gap over all blocks")
plt.legend()
plt.show()
