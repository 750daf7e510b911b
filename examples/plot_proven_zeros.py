"""
What does a rough fit prove about the exact solution?
=====================================================

A gap confines the exact solution to a ball around ``coef_``, and proves that some
features are not in it at all. Both need only the fit's own witness.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_regression

from sklearn_dualgap import DualGapElasticNet, certify

X, y = make_regression(100, 500, n_informative=10, noise=20, random_state=0)
y /= y.std()
model = DualGapElasticNet(alpha=0.2, tol=1e-12)
exact = model.fit(X, y).coef_

rows = []
for tol in np.logspace(-1, -8, 8):
    model.set_params(tol=tol, solver="sdca").fit(X, y)
    found = certify(model, X, y, refine=False)
    distance = np.linalg.norm(model.coef_ - exact)
    rows.append((found.relative_gap, found.radius, distance, found.proven_zero.sum()))
gaps, radii, distances, n_proven = np.transpose(rows)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.loglog(gaps, radii, "o-", label="proven radius")
left.loglog(gaps, distances, "o-", label="true distance")
left.set_ylabel("Distance to the exact solution")
right.semilogx(gaps, n_proven, "o-", label="proven to be zero")
right.axhline(np.sum(exact == 0), color="0.4", linestyle=":", label="zero in truth")
right.set_ylabel("Features")
for ax in (left, right):
    ax.set_xlabel("Relative duality gap")
    ax.invert_xaxis()
    ax.legend()
plt.show()
