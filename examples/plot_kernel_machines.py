"""
Which kernel classifier should I use?
=====================================

Both draw a curved boundary and prove that they are optimal. The support vector machine
keeps only the ringed samples, so it predicts faster. Kernel logistic regression keeps
them all, and gives probabilities without a calibration step.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_moons
from sklearn.inspection import DecisionBoundaryDisplay

from sklearn_dualgap import DualGapKernelLogistic, DualGapKernelSVC

X, y = make_moons(300, noise=0.25, random_state=0)
svc = DualGapKernelSVC(C=10).fit(X, y)
logistic = DualGapKernelLogistic(C=10).fit(X, y)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
panels = [
    (svc, "decision_function", "score", [-6, -2, -1, 0, 1, 2, 6]),
    (logistic, "predict_proba", "probability", [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]),
]
for ax, (model, method, label, levels) in zip(axes, panels, strict=True):
    display = DecisionBoundaryDisplay.from_estimator(
        model, X, response_method=method, levels=levels, cmap="RdBu", alpha=0.6, ax=ax
    )
    figure.colorbar(display.surface_, label=label)
    ax.scatter(*X.T, c=y, cmap="RdBu", s=12)
    ax.set_title(f"{type(model).__name__}: relative gap {model.relative_gap_:.0e}")
axes[0].scatter(*svc.support_vectors_.T, s=50, facecolors="none", edgecolors="black")
plt.show()
