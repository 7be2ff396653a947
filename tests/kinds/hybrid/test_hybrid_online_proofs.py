"""The proofs for `kalman` and `kkl` against searches of their own, and the paper's remaining results."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm
from support import CONFIGS, config

import obsdesign
from obsdesign import Hybrid, InputError, KalmanLike
from obsdesign.judge.checking import checked
from obsdesign.kernel.arithmetic.base import Unproven
from obsdesign.kernel.arithmetic.doubles import Doubles
from obsdesign.kernel.lemmas.decomposition import FlowBounds
from obsdesign.kernel.lemmas.immersion import Immersion
from obsdesign.kernel.lemmas.split import Blocks
from obsdesign.kinds.hybrid import KIND, design_reduced
from obsdesign.kinds.hybrid.decomposition import filter_of, float_blocks, plant_of, split_of
from obsdesign.kinds.hybrid.laws import KKL
from obsdesign.kinds.hybrid.spec import Certificate
from obsdesign.model.witness import Counterexample, Decays, RepeatedGaps
from obsdesign.numerics.floats import FLOAT, evaluated
from obsdesign.numerics.search import Search
from obsdesign.search.objectives import Decay
from obsdesign.simulation.schedules import Trial


def stored(name):
    file = obsdesign.load(CONFIGS / "gains" / f"{name}.gains.yaml")
    return file.spec.with_gains(file.gains), file.certificate, file.guarantee


def arc_along(spec, gaps, estimate):
    trial = Trial(sum(gaps) + 1e-9, cycle=Counterexample(RepeatedGaps(tuple(gaps)), Decays(0.0)), points=40)
    return KIND.simulate(spec, spec.gains, replace(trial, nominal=True, state=0 * estimate, estimate=estimate))[0]


def test_no_timing_found_breaks_the_kalman_envelope():
    # In a flow, P⁻¹ and P⁻¹ e obey linear equations.
    spec, _, claim = stored("hidden-oscillator-kalman")
    plant, gains, worst = spec.plant, spec.gains, 0.0
    half, source = -plant.F.T - gains.forgetting / 2 * np.eye(4), plant.Hc.T @ plant.Hc / gains.Rc[0, 0]
    both = expm(np.block([[half, source], [0 * half, -half.T]]) * 0.1)
    E, G = both[:4, :4], both[:4, 4:] @ both[:4, :4].T
    for steps in itertools.product((0, 1, 3, 12), *[(3, 8, 12)] * 3):
        Y, error, time = np.linalg.inv(gains.P0), np.eye(4), 0.0
        for count in (*steps, *steps[1:]):
            for _ in range(count):
                q, Y, time = E @ Y @ error * math.exp(-0.05 * gains.forgetting), E @ Y @ E.T + G, time + 0.1
                error = np.linalg.solve(Y, q)
                worst = max(worst, np.linalg.norm(error, 2) * math.exp(claim.decay_rate * time))
            error = plant.J @ error
            Y = np.linalg.inv(plant.J @ np.linalg.inv(Y) @ plant.J.T / gains.gamma + 1e-9 * gains.P0)
    assert claim.overshoot / 2 < worst <= claim.overshoot


def scaled(certificate, factor, lists):
    bound = certificate.information.as_dict()
    bound["Z"] = [np.array(Z) * (factor if k in lists else 1) for k, Z in enumerate(bound["Z"])]
    return Certificate(information=bound)


def test_forged_bounds_on_the_information_fail():
    spec, own, claim = stored("hidden-oscillator-kalman")
    bound, rate = own.information.as_dict(), claim.decay_rate

    def with_gains(**keys):
        return spec.with_gains(spec.gains.as_dict() | keys)

    forgeries = [
        (spec, scaled(own, 100, range(9)), rate, "starts above"),
        (spec, scaled(own, 3, range(1, 9)), rate, "through a jump"),
        (with_gains(Rc=[[1e3]]), own, rate, "through a flow"),
        (with_gains(**{"lambda": 0, "gamma": 1}), own, rate, "forget more slowly"),
        (spec, own, 0.5, "through a flow"),
        (spec.replace(interval=(0, 1.2)), own, rate, "through a jump"),
        (spec.replace(interval=(0.3, 1.6)), own, rate, "ages must rise"),
        (spec, Certificate(information=bound | {"after": [0] * len(bound["after"])}), rate, "other than the first"),
        (spec, Certificate(information=bound | {"Z": [Z[1:] for Z in bound["Z"]]}), rate, "one length"),
        (spec, Certificate(information=bound, for_overshoot={}), rate, "holds no proof"),
    ]
    for forged, certificate, claimed, words in forgeries:
        with pytest.raises(Unproven, match=words):
            KIND.check(forged, forged.gains, certificate, claimed, Doubles())


def test_the_enclosure_of_T_holds_on_a_grid_of_timings():
    spec = stored("hidden-oscillator-kkl")[0]
    law, T = (
        KKL(spec, spec.gains),
        Immersion(Blocks(plant_of(spec), split_of(spec, spec.gains), Doubles()), filter_of(spec, spec.gains)),
    )
    level, seen = [law.T0], [law.T0]
    for lengths in (np.linspace(0, 1.2, 25), *[np.linspace(0.3, 1.2, 4)] * 3):
        seen += (level := [law.next_T(before, length) for before in level for length in lengths])
    values = np.linalg.svd(seen, compute_uv=False)
    assert values.max() <= float(T.size)
    assert float(T.inverse) / 3 < 1 / values.min() <= float(T.inverse)


def test_the_kkl_envelope_holds_and_is_near_where_norms_lose_nothing():
    # Here T = 1 / (1 − 0.5) stays, and each jump halves the error.
    gains = {"gamma": 1, "A": [[0.5]], "B_d": [[1]], "T0": [[2]]}
    spec = Hybrid(plant={"F": [[0]], "J": [[1]], "Hd": [[1]]}, interval=(1, 2), method="kkl", gains=gains)
    own, arc = Certificate(filter_norm=[[1]]), arc_along(spec, [2, 2, 2], np.ones(1))
    assert arc.error_norm[-1] == pytest.approx(1 / 8)
    worst = (arc.error_norm * np.exp(0.05 * arc.t)).max()
    assert worst <= checked(KIND, spec, spec.gains, own, 0.05, Search()).overshoot < 10 * worst
    with pytest.raises(Unproven, match="contract"):
        checked(KIND, spec, spec.gains, own, 1.01 * math.log(2) / 2, Search())


@pytest.mark.parametrize(
    ("changes", "gains", "words"),
    [
        ({"interval": (0.3, 1.6)}, {}, "left-invertible"),
        ({}, {"T0": np.zeros((2, 2))}, "left-invertible"),
        ({}, {"gamma": 4}, "stay bounded"),
        ({}, {"lambda": 2}, "contract"),
        ({"interval": (0.01, 1.2)}, {}, "contract|left-invertible"),
        ({}, {"D_no": [[1e-12, 0], [0, 0], [1, 0], [0, 1]]}, "not exactly"),
    ],
)
def test_forged_kkl_claims_fail(changes, gains, words):
    spec, certificate, claim = stored("hidden-oscillator-kkl")
    spec = spec.replace(gains=spec.gains.as_dict() | gains, **changes)
    with pytest.raises(Unproven, match=words):
        KIND.check(spec, spec.gains, certificate, claim.decay_rate, Doubles())


@pytest.mark.parametrize(
    ("method", "keys"), [("kalman", {"gamma": 1}), ("decomposition", {}), ("kkl", {"gamma": 1, "A": [[0]]})]
)
def test_a_weight_that_grows_along_the_flow(method, keys):
    # Π' = −2 Π + 2 + 8 τ, and Π e falls as exp(−2 τ).
    gains = {"lambda": 2, "Rc": [[0.5]], "weight_slope": [[8]], **keys}
    spec = Hybrid(plant={"F": [[0]], "J": [[1]], "Hc": [[1]]}, interval=(0.5, 1), method=method, gains=gains)
    left = math.exp(-2) / (3 + 2 * math.exp(-2))
    arc = arc_along(spec, [1.0, 1.0], np.ones(1))
    assert arc.error_norm[arc.j == 1][0] == pytest.approx(left, rel=1e-4)
    online = KIND.observer(spec, spec.gains)
    state = online.start(np.ones(1))._replace(held=np.zeros(2))
    assert online.estimate(online.flow(online.flow(state, 0.4), 0.6)) == pytest.approx([left])
    if method == "decomposition":
        assert arc.error_norm[-1] == pytest.approx(left**2, rel=1e-3)
        edge = KIND.timings(spec, spec.gains, Decay()).parts[0].graph(FLOAT).edges[0]
        assert evaluated(edge.step, 1.0)[0, 0] == pytest.approx(left)
        assert FlowBounds(float_blocks(spec, spec.gains), 0.0).drift >= 2 + 2 * math.exp(-2)
        assert obsdesign.verify(spec).verdict == "proven"
    with pytest.raises(InputError, match="weight_slope must be symmetric and positive"):
        spec.replace(gains=gains | {"weight_slope": [[-1]]})


def test_the_backward_gramian_is_the_sum_13():
    F, J, Hc, Hd = np.array([[0.1, 1], [-2, 0]]), np.array([[1, 0.5], [0, -0.8]]), np.eye(1, 2), np.ones((1, 2))
    spec = Hybrid(plant={"F": F, "J": J, "Hc": Hc, "Hd": Hd}, interval=0.7)
    total, back = np.zeros((2, 2)), np.linalg.inv(J)
    flow = quad_vec(lambda s: (Hc @ expm(-F * s)).T @ Hc @ expm(-F * s), 0, 0.7)[0]
    for past in (back, back @ expm(-0.7 * F) @ back):
        total += past.T @ (flow + Hd.T @ Hd) @ past
    found = obsdesign.diagnose(spec).details["diagnosis"]["backward_gramian"]
    assert np.array(found["matrix"]) == pytest.approx(total)
    assert found["least_eigenvalue"] == pytest.approx(np.linalg.eigvalsh(total)[0])
    assert KalmanLike(F, J, Hc, Hd).backward_gramian(0, [0.7, 1.4], 1.4) == pytest.approx(total)
    assert obsdesign.diagnose(config("neuron")).details["diagnosis"]["backward_gramian"] is None
    with pytest.raises(InputError, match="J is singular"):
        KalmanLike(F, 0 * J, Hc).backward_gramian(0, [1], 2)


def turned(length):
    """exp(F_n τ) of Example 2."""
    return expm(np.array([[0, -2], [2, 0]]) * length)


def test_the_condition_of_example_3_is_not_the_one_for_observability():
    lengths = [math.pi / 4, math.pi / 2, math.pi / 2]
    assert abs(math.sin(lengths[0] + lengths[1])) > 0.7
    assert np.linalg.matrix_rank([turned(time)[0] for time in np.cumsum(lengths)], tol=1e-12) == 1


def test_the_reduced_lmi_does_not_imply_33():
    # With J_no = 4 exp(F_n τ), no K_no makes the maps at both lengths stable.
    samples = [(gap, 4 * turned(gap), turned(gap)[:1]) for gap in (math.pi / 8, 3 * math.pi / 8)]
    Q = design_reduced.reduced_norm(samples, 0.0, Search())
    for gap, J, _ in samples:
        unseen = turned(-gap)[:, 1]
        assert unseen @ (J.T @ Q @ J - Q) @ unseen < 0
    K = np.stack(np.meshgrid(np.linspace(3.7, 4.3, 31), np.linspace(-8, 8, 161)), axis=-1).reshape(-1, 2, 1)
    assert np.max([np.abs(np.linalg.eigvals(J - K @ H)).max(axis=1) for _, J, H in samples], axis=0).min() > 1


def test_the_reduced_lmi_designs_example_2():
    spec = config("hidden-oscillator-measured")
    result = obsdesign.design(spec)
    assert result.verdict == "proven"
    assert "reduced LMI" in result.provenance["proposed_by"]
    with pytest.raises(InputError, match="only the method decomposition"):
        spec.replace(method="kalman")


def test_a_large_lambda_keeps_p_positive_and_the_error_in_its_envelope():
    # The certificate holds for any larger λ. At 10, P spans fourteen decades after a jump.
    spec, _, claim = stored("hidden-oscillator-kalman")
    plant, gains = spec.plant, spec.with_gains(spec.gains.as_dict() | {"lambda": 10.0}).gains
    observer, public = KIND.observer(spec, gains), KalmanLike(plant.F, plant.J, plant.Hc, None, 10.0, 0.8, Rc=gains.Rc)
    row = np.array([0, 1, *[np.nan] * 8])
    state, pair = observer.update(observer.start(np.ones(4)), row * [1, 0, *[1] * 8]), public.start(np.ones(4))
    for jumps in range(1, 5):
        state = observer.update(observer.flow(state, 1.2), row)
        pair = public.jump(public.flow(pair, 0.0, 1.2, y_c=0.0), 1.2)
        assert np.linalg.norm(observer.estimate(state)) < 2 * claim.overshoot * math.exp(
            -claim.decay_rate * 1.2 * jumps
        )
        assert pair[0] == pytest.approx(observer.estimate(state), abs=1e-7)
    assert np.abs(pair[0]).max() < 1e-9


def test_a_flow_that_overflows_on_its_way_is_refused():
    spec = Hybrid(plant={"F": [[1]], "J": [[1]], "Hd": [[1]]}, interval=1, method="decomposition", gains={"lambda": 1})
    observer, public = KIND.observer(spec, spec.gains), KalmanLike([[1.0]], [[1.0]])
    with pytest.raises(InputError, match="could not be integrated over a time of 9"):
        observer.flow(observer.start(np.array([1e150])), 9.0)
    with pytest.raises(InputError, match="could not be integrated over a time of 9"):
        public.flow(public.start(np.array([1e150])), 0.0, 9.0)
