"""
How few features are enough?
============================

Cross-validation picks the penalty with the least error, and that model usually keeps
many features of no use. The one-standard-error rule takes the simplest model whose
error cannot be told from the least. Here 8 of 1,000 features matter.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dualgap import DualGapLasso, DualGapLassoCV, regularization_path

rng = np.random.default_rng(0)
X = rng.normal(size=(150, 1000))
matters = np.arange(1000) < 8
y = X[:, matters] @ np.linspace(1, 2, 8) + 1.5 * rng.normal(size=150)

searches = {
    rule: DualGapLassoCV(eps=0.01, rule=rule).fit(X, y) for rule in ("best", "1se")
}
for rule, search in searches.items():
    kept = search.coef_ != 0
    print(
        f"{rule:>4}: alpha = {search.alpha_:.2f} keeps {kept[matters].sum()} features "
        f"that matter and {kept[~matters].sum()} that do not"
    )

# %%
# The path on all the data shows the order in which the features enter. Each of its
# points is certified, so none of the small coefficients is due to stopping early.

path = regularization_path(DualGapLasso(), X, y, values=search.alphas_)
print(f"largest relative gap on the path: {path.relative_gaps.max():.0e}")

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
errors = search.mse_path_.mean(axis=1)
margins = search.mse_path_.std(axis=1, ddof=1) / np.sqrt(5)
top.plot(path.values, errors, "k")
top.fill_between(path.values, errors - margins, errors + margins, color="0.85")
top.set(ylabel="mean squared error on the test folds")
entered = path.coefs.any(axis=0)
noise = bottom.plot(path.values, path.coefs[:, entered & ~matters], "0.7", lw=0.7)
signal = bottom.plot(path.values, path.coefs[:, matters], "C0")
bottom.legend([signal[0], noise[0]], ["matters", "does not"])
bottom.set(xscale="log", xlabel="alpha", ylabel="coefficient")
for (rule, search), colour in zip(searches.items(), ("C1", "C2"), strict=True):
    for axes in top, bottom:
        axes.axvline(search.alpha_, color=colour, linestyle="--", label=f"{rule=}")
top.legend()
plt.show()
