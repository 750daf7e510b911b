from .._typing import Array

class ActiveSet:
    size: int
    def forget(self) -> None: ...
    def minimise(
        self, hessian: Array, slopes: Array, values: Array, terms: Array
    ) -> bool: ...
