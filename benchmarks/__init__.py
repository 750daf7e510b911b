"""Races between sklearn-dualgap and other solvers of the same problems."""
