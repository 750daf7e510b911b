"""Regularisation paths, and the choice of a strength by cross-validation."""
