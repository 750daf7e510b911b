"""Races along regularisation paths, and of the cross-validated estimators."""
