"""Costs that the races do not show: small fits, import, scaling and threads."""
