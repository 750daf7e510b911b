"""A primal-dual interior-point method for losses with kinks."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._problem import Point, Problem
from ._base import Candidate, Progress, Solver


@dataclass(frozen=True)
class InteriorPoint(Solver):
    """Handles no problem yet."""

    name = "interior_point"

    def refusal(self, problem: Problem) -> str | None:
        return "it handles no problem yet"

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        raise NotImplementedError
