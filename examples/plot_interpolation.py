"""
Can I recover a sparse signal from few measurements?
====================================================

Sixty exact measurements leave infinitely many solutions for 200 unknowns, and the
penalty chooses among them. The L2 norm spreads the signal over every coefficient. An Lp
norm with p near 1 comes close, and an elastic net that is mostly L1 recovers it.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dualgap import DualGapInterpolator

random = np.random.default_rng(0)
X, signal = random.normal(size=(60, 200)), np.zeros(200)
support = random.choice(200, 8, replace=False)
signal[support] = random.choice([-1, 1], 8) * random.uniform(1, 2, 8)

models = {
    "L2": DualGapInterpolator(),
    "Lp, p = 1.1": DualGapInterpolator("lp", p=1.1),
    "Elastic net": DualGapInterpolator("elasticnet", l1_ratio=0.95),
}
figure, axes = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit(X, X @ signal)
    error = np.linalg.norm(model.coef_ - signal) / np.linalg.norm(signal)
    ax.axhline(0, color="grey", linewidth=0.5)
    ax.vlines(range(200), 0, model.coef_, label="estimate")
    ax.plot(support, signal[support], "o", color="C1", fillstyle="none", label="signal")
    ax.set_title(f"{name}: error {error:.0%}, relative gap {model.relative_gap_:.0e}")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)
axes[-1].set_xlabel("feature")
plt.show()
