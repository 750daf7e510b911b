"""Public names of one part of the package."""

__all__: list[str] = []
