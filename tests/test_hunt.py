"""A slice of the hunt, and the failures that it has found."""

import numpy as np
import pytest
from awkward import draw
from hunt import FAULTS, examine, fit, judge

# What went wrong, the seeds that showed it, and the verdicts that they must now get.
MENDED = {
    "rounding understated the gap": (
        [213, 412, 470, 590, 706, 709, 761, 772, 829, 1129, 2120],
        {"true", "converged", "float64 limit"},
    ),
    "rounding crossed a kink, or spoilt a perfect fit": (
        [21434, 23226, 23952, 26655, 27243, 30391, 31051, 31868, 32882, 34773],
        {"true", "converged"},
    ),
    "rounding pushed a pull past its threshold": ([37445], {"true"}),
    "too much was forgiven of a pull with tiny terms": ([21700], {"converged"}),
    "the start overflowed": ([20952, 28971, 32500, 33741], {"true", "unconverged"}),
    "a stalled solver ended the fit before the next one's turn": (
        [21077, 24038, 32418],
        {"converged"},
    ),
    "a free column met only tiny thetas": ([258, 482, 763], {"true", "converged"}),
    "rounding in the pulls spoilt the witness": ([649], {"converged"}),
    "a null model inside the tube had a loss": (
        [1207, 1372, 1420],
        {"true", "converged"},
    ),
    "the normal equations lost the dual point": ([409, 786], {"converged"}),
    "a line search overshot into a flat region": ([7348], {"converged"}),
    "damping hid the narrow directions": ([7205], {"converged"}),
    "a needless projection spoilt the witness": ([7844], {"converged"}),
    "groups crawled": ([212, 419], {"converged"}),
}


@pytest.mark.parametrize("start", range(0, 100, 20))
def test_slice(start):
    verdicts = {seed: examine(seed) for seed in range(start, start + 20)}
    bad = (*FAULTS, "unconverged")
    assert {seed: each for seed, each in verdicts.items() if each[0] in bad} == {}


@pytest.mark.parametrize("failure", MENDED)
def test_mended(failure):
    seeds, allowed = MENDED[failure]
    for seed in seeds:
        verdict, grounds = examine(seed)
        assert verdict in allowed, (seed, grounds)


@pytest.mark.parametrize(
    ("attribute", "change", "verdict"),
    [
        ("duality_gap_", lambda gap: gap / 2, "false"),
        ("dual_objective_", lambda bound: bound + 1e3, "false"),
        ("converged_", lambda _: True, "false"),
        ("dual_coef_", lambda theta: theta + np.abs(theta).max(), "infeasible"),
    ],
)
def test_the_judge_sees_a_forged_certificate(attribute, change, verdict):
    case = draw(258)
    model = fit(case)
    setattr(model, attribute, change(getattr(model, attribute)))
    assert judge(case, with_cvxpy=False)[0] == verdict
