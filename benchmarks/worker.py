"""An entrant's own process: one fit per tolerance read, one JSON line per answer."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .entrants import ENTRANTS
from .entrants.base import Entrant
from .objective import objective
from .problem import Problem


def serve(
    entrant_name: str,
    problem_folder: str,
    entrants: Mapping[str, Entrant] = ENTRANTS,
    judge: Callable[..., float] = objective,
) -> None:
    # Solvers print from native code, so answers need a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    warnings.simplefilter("ignore")

    def answer(**fields: Any) -> None:
        print(json.dumps(fields), file=answers, flush=True)

    problem = Problem.load(Path(problem_folder))
    try:
        fitter = entrants[entrant_name].prepare(problem)
    except ImportError:
        answer(installed=False)
        return
    answer(installed=True)
    for line in sys.stdin:
        tol = json.loads(line)
        fit = fitter(tol)
        answer(
            tol=tol,
            seconds=fit.seconds,
            objective=judge(problem, fit.coef, fit.intercept),
            certificate=fit.certificate,
        )
