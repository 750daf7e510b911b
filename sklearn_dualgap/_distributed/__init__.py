"""Fits and predictions on Dask collections. Imported only when given one."""
