cdef inline object as_indices(values):
    """As the loops take them. NumPy 1's default integers have 32 bits on Windows."""
    if values.itemsize == sizeof(Py_ssize_t):
        return values
    return values.astype("intp")
