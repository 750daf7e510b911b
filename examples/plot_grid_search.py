"""
How do I tune a model, and know that its fit is optimal?
========================================================

The estimators go into pipelines and grid searches as scikit-learn's do. Each fit also
reports ``duality_gap_``: no coefficients have an objective lower by more than that.
"""

from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_dualgap import DualGapLasso, DualGapLogistic, DualGapSoftmax

for estimator, load, strength in [
    (DualGapLasso(), load_diabetes, "model__alpha"),
    (DualGapLogistic(), load_breast_cancer, "model__C"),
    (DualGapSoftmax(l1_ratio=1), load_wine, "model__C"),
]:
    pipeline = Pipeline([("scale", StandardScaler()), ("model", estimator)])
    search = GridSearchCV(pipeline, {strength: [0.01, 0.1, 1, 10]})
    model = search.fit(*load(return_X_y=True)).best_estimator_["model"]
    print(
        f"{model}: score {search.best_score_:.3f}, objective {model.objective_:.6f}, "
        f"duality gap {model.duality_gap_:.1e}"
    )
