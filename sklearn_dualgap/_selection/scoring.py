"""Fitting a candidate in a fold, and scoring each of its points."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from numbers import Number
from traceback import format_exc
from typing import Any

import numpy as np
from sklearn.base import clone

from .._estimators import inputs
from .._estimators.strength import is_ours
from .._utils.cancellation import Cancelled
from .._utils.warnings import held_back, warn
from .candidates import Candidate
from .engine import Evaluation, Results
from .folds import Rows
from .routing import is_routing
from .scorers import apply_scorer, is_standard, needs_only_predictions, quick_scorer
from .stages import Stage
from .steps import assembled

# Of one point: "fit_time", "score_time", "relative_gap", and scores as "test_score" or
# "test_<metric>". After a failed fit, "error" stands in place of the scores.
Record = dict[str, Any]


@dataclass(frozen=True)
class Scoring:
    """`scorer` is what the user's `scoring` has become. `describe` adds to a record."""

    scoring: Any
    scorer: Any
    with_train: bool = False
    error_score: Any = "raise"
    describe: Callable[[Any], Mapping[str, Any]] | None = None

    @property
    def parts(self) -> list[str]:
        return ["test", "train"][: 1 + self.with_train]

    def of_paths(self) -> Evaluation:
        return Evaluation(self._arrays, self._lanes)

    def of_points(self) -> Evaluation:
        return Evaluation(self._records, self._lanes)

    def _lanes(self, candidate: Candidate, stage: Stage) -> int:
        if candidate.values is None or not is_standard(self.scoring):
            return 1
        if self._needs_pipeline(candidate, stage):
            return 1
        with suppress(Exception):  # whose turn comes with the fit or the score
            for part in self.parts:
                stage.features(part)
            return stage.family(candidate.steps[-1]).useful_lanes()
        return 1

    def _needs_pipeline(self, candidate: Candidate, stage: Stage) -> bool:
        """A pipeline's own `score` may route metadata to its transformers."""
        has_routes = is_routing() and stage.fold.score_params and self.scoring is None
        return bool(
            candidate.keys and (has_routes or not needs_only_predictions(self.scoring))
        )

    def _arrays(self, candidate: Candidate, stage: Stage) -> Results:
        records = self._records(candidate, stage)
        return {key: np.array([own[key] for own in records]) for key in records[0]}

    def _records(self, candidate: Candidate, stage: Stage) -> list[Record]:
        records: list[Record] = []
        judge = _Judge(self, candidate, stage, self._needs_pipeline(candidate, stage))
        n_points = 1 if candidate.values is None else len(candidate.values)
        models = _models(candidate, stage)
        while len(records) < n_points:
            started, record = time.perf_counter(), Record(score_time=0.0)
            try:
                if stage.parent:  # whose time is claimed below
                    stage.features("fit")
                    started = time.perf_counter()
                with held_back() as remarks:
                    model = next(models)
            except Exception as error:
                if self.error_score == "raise" or isinstance(error, Cancelled):
                    raise
                record |= {"relative_gap": np.nan, "error": format_exc()}
                models = _models(candidate, stage, len(records) + 1)
            record["fit_time"] = time.perf_counter() - started + stage.claim_seconds()
            if "error" not in record:
                record |= _proof_of(model, remarks) | judge.scores(model)
                record |= self.describe(model) if self.describe else {}
            records.append(record)
        return records


def _models(candidate: Candidate, stage: Stage, first: int = 0) -> Iterator[Any]:
    """The last step, fitted at each point from this one on."""
    step = candidate.steps[-1]
    if candidate.values is not None:
        yield from stage.family(step).models(candidate.values[first:])
        return
    model = clone(step.estimator)
    X, y, params = stage.training(step, is_private=not is_ours(type(model).fit))
    model.fit(*((X,) if y is None else (X, y)), **params)
    yield model


def _proof_of(model: Any, remarks: list[str]) -> Record:
    """A model that is not ours has no gap."""
    while hasattr(model, "named_steps"):
        model = model[-1]
    gap = getattr(model, "relative_gap_", np.nan)
    is_open = bool(remarks) or not getattr(model, "converged_", True) and gap == gap
    return {"relative_gap": gap, "is_open": is_open}


class _Judge:
    """Scores the points of one candidate in one fold."""

    def __init__(
        self, scoring: Scoring, candidate: Candidate, stage: Stage, is_whole: bool
    ) -> None:
        self.scoring, self.candidate, self.stage = scoring, candidate, stage
        self.is_whole = is_whole
        # The rows that the scorer itself has accepted once, as plain arrays.
        self.checked: dict[str, Rows] = {}

    def scores(self, model: Any) -> Record:
        started, record = time.perf_counter(), Record()
        for part in self.scoring.parts:
            scores = self._guarded(model, part)
            scores = scores if isinstance(scores, dict) else {"score": scores}
            for name, score in scores.items():
                record[f"{part}_{name}"] = self._as_number(score, name)
            record.setdefault("score_time", time.perf_counter() - started)
        return record

    def _guarded(self, model: Any, part: str) -> Any:
        """A failure is the text of its traceback, as among several scores."""
        try:
            return self._score(model, part)
        except Exception as error:
            if self.scoring.error_score == "raise" or isinstance(error, Cancelled):
                raise
            names = self.scoring.scoring
            is_several = isinstance(names, dict | list | tuple | set)
            return dict.fromkeys(
                names if is_several else ["score"], _Failure(format_exc())
            )

    def _as_number(self, score: Any, name: str) -> float:
        is_several = isinstance(self.scoring.scoring, dict | list | tuple | set)
        if isinstance(score, _Failure) or isinstance(score, str) and is_several:
            if self.scoring.error_score != "raise":
                warn(
                    "Scoring failed, so this fold's score for these parameters is "
                    f"{self.scoring.error_score}. The error was:\n{score}"
                )
                return self.scoring.error_score
        if (
            not isinstance(score, Number)
            and hasattr(score, "item")
            and np.size(score) == 1
        ):
            score = score.item()
        if not isinstance(score, Number):
            raise ValueError(
                f"scoring must return a number, got {score} ({type(score)}) instead. "
                f"(scorer={name})"
            )
        return float(score)  # type: ignore[arg-type]

    def _score(self, model: Any, part: str) -> Any:
        stage, scoring = self.stage, self.scoring
        quick = None if self.is_whole else quick_scorer(model, scoring.scoring)
        if quick and (rows := self.checked.get(part)):
            if np.isfinite(score := quick(model, rows.X, rows.y, **rows.params)):
                return score
        is_ours_alone = is_ours(type(model).fit) and needs_only_predictions(
            scoring.scoring
        )
        if not is_ours_alone and self.candidate.values is not None:
            model = copy(model)  # which the scorer may keep, while the path goes on
        if self.is_whole:
            fitted = stage.fitted_steps() | {self.candidate.steps[-1].prefix: model}
            model, stage = assembled(self.candidate.estimator, fitted), stage.first
        rows = stage.scored(part, is_private=self.is_whole or not is_ours_alone)
        score = apply_scorer(scoring.scorer, model, rows)
        if quick and rows.params.keys() <= {"sample_weight"}:
            weights = {key: np.asarray(own, float) for key, own in rows.params.items()}
            y = np.asarray(rows.y, None if hasattr(model, "classes_") else float)
            self.checked[part] = Rows(inputs.as_matrix(rows.X), y, weights)
        return score


class _Failure(str):
    pass
