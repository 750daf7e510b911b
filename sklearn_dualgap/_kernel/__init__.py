"""Kernel machines: kernels, their matrices, and solvers that work in the dual."""
