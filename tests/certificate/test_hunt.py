"""A slice of the hunt, and the failures that it has found."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from awkward import HARSH, WIDER, WIDEST, draw, draw_kernel_machine
from hunt import FAULTS, examine, judge, run
from sklearn.exceptions import ConvergenceWarning

from sklearn_dualgap._kernel import newton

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
    "the start overflowed": (
        [20952, 28971, 32500, 33741],
        {"true", "converged", "float64 limit"},
    ),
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
    "a Hessian squared the condition number": ([104031, 103621, 107896], {"converged"}),
    "so it did on Dask": (
        [104621, 100232, 232553, 235447, 236681, 237272],
        {"converged"},
    ),
    "a prox was blind to the columns' units": (
        [100294, 104491, 109384, 109819, 113946, 107422],
        {"converged"},
    ),
    "a far bound multiplied the errors of the pulls": ([119082], {"converged"}),
    "a restatement's pinned pulls were lost": ([119940, 111093], {"converged"}),
    "a kernel's tracked values drifted": ([102445, 105985], {"converged"}),
    "Huber's scale came from rounded errors": ([100138, 100439, 100709], {"true"}),
    "a projection that had failed was used": ([121862], {"converged"}),
    "huge coefficients made a neglected pull count": (
        [106409, 127473],
        {"converged", "float64 limit"},
    ),
    "dependent columns tilted a nearly dependent one": ([211548], {"converged"}),
    "columns were dependent only on the samples with room": (
        [210607, 235333],
        {"converged", "float64 limit"},
    ),
    "a product had no columns": (
        [230162, 236196, 236692, 237083, 239161, 240212, 1061079],
        {"true", "converged"},
    ),
    "a basis was reused with other classes left out": ([235631], {"true"}),
    "a strength had no reciprocal": ([234618], {"true"}),
    "a witness of zeros was rescaled": ([129439], {"converged"}),
    "the barrier began far from its path": (
        [252774, 257456, 259902, 121064, 129433],
        {"converged"},
    ),
    "the barrier drifted along a direction of recession": (
        [122869, 131946],
        {"converged"},
    ),
    "SLOPE and the trace norm had no barrier": (
        [234646, 242680, 129961],
        {"converged"},
    ),
    "a bound blocked the step that an equality assumed": (
        [212122, 125598, 243339, 257283],
        {"converged"},
    ),
    "the barrier stalled where only float32 is the limit": (
        [242848, 233949, 236212, 133968],
        {"converged", "float32 limit"},
    ),
    "a proven witness paid its allowance twice": ([257558], {"converged"}),
    "an offset in y swamped a kernel's errors": (
        [260115, 261815, 239275, 210965],
        {"converged"},
    ),
    "a kernel's conjugate gradients never ended": (
        [250195],
        {"converged", "float64 limit"},
    ),
    "certify took its bound from a rounded gap": ([401588], {"true"}),
    "Dask had no entries to take the variances from": ([400541, 401037], {"converged"}),
    "a constant column kept a trace of a coefficient": (
        [401609, 401708],
        {"converged", "no optimum"},
    ),
    "a column was zero wherever the witness had slack": (
        [311173, 311282, 414464, 415406],
        {"converged"},
    ),
    "the intercepts' direction of recession was taken for a column": (
        [416294, 540411],
        {"no optimum"},
    ),
    "a solver's estimate hid its stall": ([311398], {"converged"}),
    "clipping the outliers spoilt the witness": ([414274], {"converged"}),
    "a solver broke down": ([417861], {"converged", "float32 limit"}),
    "bounds made an exponential loss huge at the start": ([501981], {"true"}),
    "a Hessian had no rows": ([515427, 518664], {"true"}),
    "the judge's rival had left the simplex": ([518284], {"true"}),
    "Dask standardised by variances that an offset had blurred": (
        [542303, 545311, 545526],
        {"true", "converged"},
    ),
    "float32 coefficients made the loss overflow": ([533963], {"float32 limit"}),
    "rounding in theta hid a separable class": ([555783], {"no optimum"}),
    "an offset in y left pulls on unpenalised columns": ([559218], {"converged"}),
    "an overflowing penalty made the gap NaN": ([566017], {"true"}),
    "a far bound multiplied the witness's own rounding": ([588121], {"true"}),
    "no allowed start had a finite loss": ([580601], {"float64 limit"}),
    "the barrier's dual point lost its digits": ([575694, 603022], {"converged"}),
    "the barrier slid along a ball": ([579941, 580499], {"converged"}),
    "pinned pulls did not add up over the classes": (
        [517703, 582396, 601874],
        {"converged"},
    ),
    "rounding made a function's norm negative": ([558905], {"converged"}),
    "the judge overlooked the partners of a column with an offset": (
        [618068],
        {"true"},
    ),
    "a Dask fit was taken for one in memory": (
        [620036, 620079, 621468],
        {"true", "converged"},
    ),
    "columns without their last digits were not standardised": ([636287], {"true"}),
    "the bound depended on which columns counted as dependent": (
        [653168],
        {"float64 limit"},
    ),
    "a ridge path left a trace on a constant column": ([665859], {"converged"}),
    "no unknown was left to factor": ([689638], {"true"}),
    "the model refuted the dependence that its witness assumed": (
        [711080],
        {"float64 limit"},
    ),
    "an offset and a trace in the witness hid a separation": ([724992], {"no optimum"}),
    "a shift of all classes drowned the barrier's search": ([696512], {"converged"}),
    "gathered rows forgot which columns are constant": ([734479], {"no optimum"}),
    "a column with an offset hid two others' distance": ([890319], {"converged"}),
    "predictions rounded by whole units under a log link": ([903987], {"true"}),
    "an imbalance carried a pull on to a far bound": ([920523], {"converged"}),
    "a neglected imbalance met a huge intercept": ([10000612], {"true", "no optimum"}),
    "a solver was given a standardised penalty": ([10051265], {"true"}),
    "centring hid that columns repeat to their last digits": (
        [949701, 969692, 815410],
        {"converged"},
    ),
    "an intercept without digits spoilt the best model": ([973168], {"converged"}),
    "a program's tolerance hid a separation": ([10071174, 10073359], {"no optimum"}),
    "a huge column multiplied the rounding in a softmax row's sum": (
        [987021],
        {"float64 limit"},
    ),
    "a huge column multiplied the rounding of theta times its weight": (
        [1020834],
        {"converged"},
    ),
    "a penalised column's last digits were neglected": ([1016600], {"float64 limit"}),
    "refinement moved a constant column's coefficient": ([1046788], {"converged"}),
    "an overflow reached LAPACK": ([125070], {"converged", "float32 limit"}),
}


@pytest.mark.parametrize(
    "start",
    [
        *range(0, 100, 20),
        *range(HARSH, HARSH + 200, 20),
        *range(WIDER, WIDER + 200, 20),
        *range(WIDEST, WIDEST + 100, 20),
    ],
)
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
    ("field", "change", "verdict"),
    [
        ("objective", lambda objective: objective * (1 - 1e-8), "false"),
        ("bound", lambda bound: bound * (1 + 1e-5), "false"),
        ("theta", lambda theta: theta + np.abs(theta).max(), "infeasible"),
        ("theta", lambda theta: theta / 2, "false"),
    ],
)
def test_the_judge_sees_a_forged_certificate(field, change, verdict):
    claim = run(case := draw(7844))
    assert judge(case, claim, whole=False)[0] == "converged"
    forged = claim._replace(**{field: change(getattr(claim, field))})
    assert judge(case, forged, whole=False)[0] == verdict


def test_coefficients_beyond_float32_are_not_returned():
    case = draw(123361)
    claim = run(case)
    assert np.isfinite(claim.W).all() and np.isfinite(claim.objective)
    assert judge(case, claim, whole=True)[0] not in FAULTS


@pytest.mark.parametrize("seed", [312625, 413315])
def test_a_drifting_kernel_fit_keeps_its_best_model(seed):
    model, data, _ = draw_kernel_machine(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*data)
    assert [each.category for each in caught] == [ConvergenceWarning] * (
        not model.converged_
    )
    assert model.objective_ < np.log(2)


def test_damped_kernel_steps_are_not_repeated_within_an_iteration(monkeypatch):
    steps, step = [], newton._step
    monkeypatch.setattr(newton, "_step", lambda *given: steps.append(1) or step(*given))
    model, data, _ = draw_kernel_machine(1016685)
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=100).fit(*data)
    assert len(steps) < 2 * model.history_["n_iter"][-1]


# The X of seed 1043291. Its last digits matter, and NumPy draws others under AVX-512.
SEPARABLE_BY_LAST_DIGITS = """
    0.6078889994036192 640.7944941504427 198516483852.1783 -124.30252082048328
    -37.226634587117154 611.0982600875359 -1992.4916511604179 -0.24382866598784314
    0.6463966264172841 264.40026408891725 198516483852.44366 -139.24425769222435
    -35.06625330822169 252.1472060486972 -2015.1783747903771 -0.10060692510335231
    0.7213728130792916 -468.45725635972 198516483852.96024 -168.33653212276022
    -30.859887905074608 -446.7476186204493 -2059.3505078856106 0.1782526362714015
    0.6737559948753681 -3.0248987780575614 198516483852.63214 -149.86024512589913
    -33.531319270394 -2.8847163904905604 -2031.2971148695444 0.001151004012261179
    0.7149271403600804 -405.453789033232 198516483852.91583 -165.83548094924504
    -31.221507453002847 -386.6639106389328 -2055.553047306229 0.15427919153824557
    0.6512374297316198 217.08365235036285 198516483852.477 -141.122587129273
    -34.79467124341685 207.02338028143092 -2018.0303284280387 -0.08260248463984263
    0.6309998987502216 414.8961503624205 198516483852.33755 -133.27001644891257
    -35.9300510747361 395.6686861669045 -2006.1074106080232 -0.15787210375532634
    0.6748974278661689 -14.181877928885987 198516483852.64 -150.30314417546194
    -33.46728181455272 -13.524649487829977 -2031.9695887873797 0.005396345330942973
"""


def test_a_model_that_separates_by_last_digits_has_no_positive_bound():
    """Any multiple of it does better still."""
    case = draw(1043291)
    X = np.array(SEPARABLE_BY_LAST_DIGITS.split(), float).reshape(8, 8)
    claim = run(replace(case, data=(np.asfortranarray(X), *case.data[1:])))
    assert claim.objective < 1e-6 and claim.bound <= 0 and claim.said


def test_a_model_that_its_intercept_cannot_hold_is_not_returned():
    """The last digits of a column at 1e13 separate the one positive sample."""
    claim = run(draw(683559))
    share = 1 / 50
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    assert claim.objective < 1.5 * entropy  # the offsets make the empty model worse
    assert claim.said
