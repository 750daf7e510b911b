"""Arrays that start on a line of the cache, which NumPy does not promise.

A short row then straddles no more lines than it must, and nor does a vector register.
"""

from math import prod

import numpy as np
from numpy.typing import DTypeLike

from .typing import Array

LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    n_bytes = prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + LINE_BYTES, np.uint8)
    first = -memory.ctypes.data % LINE_BYTES
    return memory[first : first + n_bytes].view(dtype).reshape(shape)
