"""The hybrid observers against the paper's equations, integrated here by SciPy, and against their gap maps."""

import math
import runpy

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import CONFIGS, FROZEN, ROOT, config

import obsdesign
from obsdesign import Hybrid, InputError, KalmanLike
from obsdesign.kernel.lemmas.decomposition import FlowBounds
from obsdesign.kinds.hybrid import KIND
from obsdesign.kinds.hybrid.decomposition import float_blocks
from obsdesign.model.witness import Counterexample, Decays, RepeatedGaps
from obsdesign.numerics.floats import FLOAT, evaluated
from obsdesign.numerics.integration import integrate
from obsdesign.search.objectives import Decay
from obsdesign.simulation.arc import Stop
from obsdesign.simulation.schedules import Trial

seeds = st.integers(0, 10**6)


def ode(change, start, duration):
    return solve_ivp(change, (0, duration), start, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


def planted(seed, coupling=0.0):
    """A plant that flows split as planted, in a random basis, with arbitrary gains of the observer (43)."""
    rng = np.random.default_rng(seed)
    seen, unseen = map(int, rng.integers(1, 3, 2))
    n = seen + unseen
    F, J, Hc = 0.6 * rng.standard_normal((n, n)), 0.6 * rng.standard_normal((n, n)), rng.uniform(0.5, 1.5, (1, n))
    F[:seen, seen:] *= coupling
    Hc[:, seen:] *= coupling
    D = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n)
    V, root = np.linalg.inv(D), rng.standard_normal((seen, seen))
    gains = {
        "D_o": D[:, :seen],
        "D_no": D[:, seen:],
        "lambda": rng.uniform(0.5, 4),
        "P0": (root @ root.T + (root @ root.T).T) / 2 + np.eye(seen),
        "Rc": [[rng.uniform(0.3, 2)]],
        "K_no": rng.standard_normal((unseen, seen)),
        "L_d_no": [{"up_to": edge, "L": rng.standard_normal((unseen, 1))} for edge in (0.75, 1)],
    }
    plant = {"F": D @ F @ V, "J": D @ J @ V, "Hc": Hc @ V, "Hd": rng.standard_normal((1, n))}
    return Hybrid(plant=plant, interval=(0.5, 1), method="decomposition", gains=gains)


def run(spec, gains, gaps, state, estimate):
    """The product's plant state and estimate just after the last of these flows' jumps."""
    cycle = Counterexample(RepeatedGaps(tuple(gaps)), Decays(0.0))
    arc = KIND.simulate(spec, gains, Trial(sum(gaps) + 1e-3, cycle=cycle, state=state, estimate=estimate, points=2))[0]
    row = np.flatnonzero(arc.j == len(gaps))[0]
    return arc.state[row], arc.estimate[row]


def step_gain(gains, gap):
    return next(step.L for step in gains.L_d_no if gap <= step.up_to)


def observer_34(spec, gaps, x, estimate):
    plant, gains = spec.plant, spec.gains
    D, o, n = np.hstack([gains.D_o, gains.D_no]), gains.D_o.shape[1], len(x)
    V, into = np.linalg.inv(D), np.vstack([np.eye(o), gains.K_no])
    z = V @ estimate
    for gap in gaps:

        def change(tau, world, x=x):
            P, H = world[n:].reshape(o, o), plant.Hc @ expm(plant.F * tau)
            H_o = H @ gains.D_o
            back = H_o.T @ np.linalg.inv(gains.Rc)
            return np.append(
                into @ np.linalg.solve(P, back @ (H @ x - H_o @ world[:o])), back @ H_o - gains.forgetting * P
            )

        z, E = ode(change, np.append(z, gains.P0), gap)[:n], expm(plant.F * gap)
        z = V @ plant.J @ E @ D @ z + np.append(np.zeros(o), step_gain(gains, gap) @ plant.Hd @ E @ (x - D @ z))
        x = plant.J @ E @ x
    return D @ z


def observer_43(spec, gaps, x, estimate):
    plant, gains, n = spec.plant, spec.gains, len(x)
    F, Hc, factor = plant.F, plant.Hc, gains.D_o + gains.D_no @ gains.K_no

    def change(_, world):
        x, estimate, P = world[:n], world[n : 2 * n], world[2 * n :].reshape(n, n)
        gain = P @ Hc.T @ np.linalg.inv(gains.Rc)
        riccati = gains.forgetting * P + F @ P + P @ F.T - gain @ Hc @ P
        return np.concatenate([F @ x, F @ estimate + gain @ Hc @ (x - estimate), riccati.ravel()])

    for gap in gaps:
        start = np.concatenate([x, estimate, (factor @ np.linalg.inv(gains.P0) @ factor.T).ravel()])
        x, estimate = ode(change, start, gap)[: 2 * n].reshape(2, n)
        x, estimate = plant.J @ x, plant.J @ estimate + gains.D_no @ step_gain(gains, gap) @ plant.Hd @ (x - estimate)
    return estimate


@settings(max_examples=4)
@given(seeds)
def test_observers_34_and_43_agree_with_ours_on_a_tame_plant(seed):
    spec, rng = planted(seed), np.random.default_rng(seed)
    gaps, (x, estimate) = [0.6, 0.9, 0.7], rng.standard_normal((2, len(spec.plant.F)))
    ours = run(spec, spec.gains, gaps, x, estimate)[1]
    assert observer_34(spec, gaps, x, estimate) == pytest.approx(ours, rel=1e-6, abs=1e-6)
    assert observer_43(spec, gaps, x, estimate) == pytest.approx(ours, rel=1e-6, abs=1e-6)


def test_the_kkl_observer_is_what_its_update_law_says():
    spec, rng = planted(2), np.random.default_rng(0)
    plant, gains, x = spec.plant, spec.gains, rng.standard_normal(len(spec.plant.F))
    (n, o), u = gains.D_o.shape, gains.D_no.shape[1]
    A, B_d, B_o, T = (rng.standard_normal((u + 2, columns)) for columns in (u + 2, 1, o, u))
    own = {key: value for key, value in gains.as_dict().items() if key not in ("method", "K_no", "L_d_no")}
    spec = spec.replace(method="kkl", gains=own | {"gamma": 0.4, "A": A, "B_d": B_d, "B_o": B_o, "T0": T})
    D, H = np.hstack([gains.D_o, gains.D_no]), plant.Hc @ gains.D_o
    F, J, back = np.linalg.solve(D, plant.F @ D), np.linalg.solve(D, plant.J @ D), H.T / gains.Rc[0, 0]
    F_o, F_no, F_n = F[:o, :o], np.pad(F[o:, :o], ((0, 2), (0, 0))), np.pad(F[o:, o:], (0, 2))
    D_o, D_no = np.pad(gains.D_o, ((0, 2), (0, 0))), scipy.linalg.block_diag(gains.D_no, np.eye(2))

    def change(_, world):
        z, Pi, S = world[: n + 2], world[n + 2 :][: o * o].reshape(o, o), world[n + 2 + o * o :].reshape(-1, o)
        dz = np.append(plant.F @ z[:n], [0, 0]) - (D_o + D_no @ S) @ np.linalg.solve(Pi, back @ plant.Hc @ z[:n])
        dPi = back @ H - gains.forgetting * Pi - F_o.T @ Pi - Pi @ F_o
        return np.concatenate([dz, dPi.ravel(), (F_no + F_n @ S - S @ F_o).ravel()])

    z, G, gaps = np.append(x, [0, 0]), scipy.linalg.null_space(T.T), [0.6, 0.9, 0.7]
    for gap in gaps:
        S, E = np.linalg.solve(np.hstack([T, G]), B_o), expm(F[o:, o:] * gap)
        z = ode(change, np.concatenate([z, gains.P0.ravel(), S.ravel()]), gap)[: n + 2]
        surprise = -B_d @ plant.Hd @ z[:n] + 0.4 * A @ G @ z[n:]
        T = (0.4 * A @ T + (B_d @ plant.Hd @ gains.D_no + B_o @ J[:o, o:]) @ E) @ np.linalg.pinv(J[o:, o:] @ E)
        G = scipy.linalg.null_space(T.T)
        z = np.append(plant.J @ z[:n], [0, 0]) + D_no @ np.linalg.solve(np.hstack([T, G]), surprise)
    assert run(spec, spec.gains, gaps, 0 * x, x)[1] == pytest.approx(z[:n], rel=1e-6)
    law = KIND.update_law(spec, spec.gains)
    assert all(part in law for part in ("pinv(J_no E)", "T = T0", "w = 0", "orthogonal to T", "diag(D_no, I)"))
    for name in ("hidden-oscillator-kkl", "neuron-kkl", "neuron-kkl-published"):
        assert law in " ".join((CONFIGS / "gains" / f"{name}.gains.yaml").read_text(encoding="utf-8").split())


@given(seeds)
def test_planted_decompositions_are_recovered(seed):
    spec = planted(seed)
    facts = obsdesign.diagnose(spec.replace(gains=None)).details["diagnosis"]
    assert facts["revealed_by_flows"]["dimension"] == spec.gains.D_o.shape[1]
    assert scipy.linalg.subspace_angles(np.array(facts["D_no"]), spec.gains.D_no).max() < 1e-8


@settings(max_examples=8)
@given(seeds, st.sampled_from(["decomposition", "flow-jump"]))
def test_simulation_agrees_with_the_gap_map(seed, method):
    spec, rng = planted(seed), np.random.default_rng(seed)
    x, estimate, Lc, Ld = rng.standard_normal((4, len(spec.plant.F)))
    if method == "flow-jump":
        spec = spec.replace(method=method, gains={"Lc": Lc[:, None], "Ld": Ld[:, None]})
    gaps, maps, error = (
        rng.uniform(0.5, 1, 3).tolist(),
        [edge.step for edge in KIND.timings(spec, spec.gains, Decay()).parts[0].graph(FLOAT).edges],
        x - estimate,
    )
    for gap in gaps:
        error = evaluated(next(M for M in maps if M.low <= gap <= M.high), gap) @ error
    assert np.subtract(*run(spec, spec.gains, gaps, x, estimate)) == pytest.approx(error, rel=1e-6, abs=1e-6)


@settings(max_examples=8)
@given(seeds, st.sampled_from([0.0, 1e-3]))
def test_the_remainder_bounds_the_simulated_error_even_if_the_decomposition_is_off(seed, coupling):
    spec = planted(seed, coupling)
    spec = spec.replace(gains=spec.gains.as_dict() | {"lambda": 5 + seed % 30})
    blocks, identity, gap = float_blocks(spec, spec.gains), np.eye(len(spec.plant.F)), 0.5 + seed % 5 / 21
    jump = blocks.jumps(gap, gap)[0][2]
    true = np.array([-run(spec, spec.gains, [gap], 0 * column, column)[1] for column in -identity]).T
    rest = np.linalg.norm(true - jump @ blocks.D_no @ expm(blocks.F_n * gap) @ blocks.N, 2)
    assert rest * math.exp(0.2 * gap) <= FlowBounds(blocks, 0.2).remainder(jump, identity) + 1e-9


def test_gains_far_above_the_plant_leave_no_rounding_in_the_estimate():
    F, Hc = 1e-3 * np.array([[0.3, 1, -0.2], [-0.2, 0.1, -0.6], [0.2, 0.5, 0.7]]), np.array([[-1.0, 0.6, -0.9]])
    Lc = scipy.signal.place_poles(F.T, Hc.T, [-0.3, -0.4, -0.5]).gain_matrix.T
    spec = Hybrid(plant={"F": F, "J": np.eye(3), "Hc": Hc}, interval=(100, 200), gains={"Lc": Lc})
    x, estimate = run(spec, spec.gains, [150.0], np.array([-1.3, -0.6, 0.1]), np.array([-2.3, -0.2, -1.2]))
    assert estimate == pytest.approx(x, abs=1e-8)


def test_a_generic_planted_plant_is_proven():
    # Three states behind one output make P0 ill-conditioned, and the random basis leaves rounding in the zero blocks.
    rng = np.random.default_rng(5)
    F, J, T = rng.standard_normal((3, 5, 5))
    F[:3, 3:] = 0
    V = np.linalg.inv(T)
    plant = {"F": 0.7 * T @ F @ V, "J": 0.7 * T @ J @ V, "Hc": [[1, 1, 1, 0, 0]] @ V}
    assert obsdesign.design(Hybrid(plant=plant, interval=(0.8, 1), method="decomposition")).verdict == "proven"


def test_the_remainder_is_sharp_for_a_residual_coupling():
    # x2 drives x1, so the true error in x1 settles at coupling / λ where the closed form has 0.
    gains = {"D_o": [[1], [0]], "D_no": [[0], [1]], "lambda": 40, "Rc": [[1 / 40]]}
    plant = {"F": [[0, 1e-3], [0, 0]], "J": np.eye(2), "Hc": [[1, 0]]}
    spec = Hybrid(plant=plant, interval=1, method="decomposition", gains=gains)
    bound = FlowBounds(float_blocks(spec, spec.gains), 0.0).remainder(np.eye(2), np.eye(2))
    assert run(spec, spec.gains, [1.0], np.zeros(2), np.array([0, 1.0]))[1][0] == pytest.approx(1e-3 / 40)
    assert 1e-3 / 40 < bound < 2e-3


@pytest.mark.parametrize("name", ["neuron", "neuron-kkl"])
def test_the_nonlinear_neuron_gives_up_its_reset_constants(name):
    result = obsdesign.load(CONFIGS / "gains" / f"{name}.gains.yaml")
    arc = KIND.simulate(result.spec, result.gains, Trial(340.0, points=10))[0]
    assert arc.estimate[-1, 2:] == pytest.approx([-55, 4], abs=1e-3)
    spikes = np.flatnonzero(np.diff(arc.j))
    assert arc.state[spikes, 0] == pytest.approx(30)
    assert np.diff(arc.t[spikes])[-1] == pytest.approx(31.22, abs=0.01)


@pytest.mark.parametrize("name", ["hidden-oscillator-kalman", "hidden-oscillator-kkl"])
def test_the_hidden_oscillator_converges_with_the_online_gains(name):
    result = obsdesign.load(CONFIGS / "gains" / f"{name}.gains.yaml")
    arc = KIND.simulate(result.spec, result.gains, Trial(30.0, seed=7))[0]
    assert arc.error_norm[-1] < 1e-5 * arc.error_norm[0]


def test_impacts_come_at_their_closed_form_times_until_they_pile_up():
    spec = config("bouncing-ball-published")
    scenario = {"initial_state": [5, 0], "input": [0, -10], "guard": "-height", "duration": 20}
    spec = spec.replace(plant=spec.plant.as_dict() | {"F": [[0, 1], [0, 0]]}, simulation=scenario)
    arc = KIND.simulate(spec, spec.gains, Trial(20.0))[0]
    assert arc.stop is Stop.JUMPS_PILE_UP
    assert arc.t[np.flatnonzero(np.diff(arc.j))[:20]] == pytest.approx(9 - 8 * 0.8 ** np.arange(20), abs=1e-7)
    assert arc.t[-1] == pytest.approx(9, abs=1e-3)


def test_inputs_that_depend_on_the_output_leave_the_error_alone():
    file = obsdesign.load(FROZEN / "hybrid.gains.yaml")
    driven = file.spec.replace(simulation={"input": ["-yc1^3", "sin(t)", 0, 1], "jump_input": [0, "yc1", 1, 0]})
    free, forced = (KIND.simulate(spec, file.gains, Trial(3.0, points=10))[0] for spec in (file.spec, driven))
    assert np.abs(forced.state - free.state).max() > 0.5
    assert forced.error == pytest.approx(free.error, abs=1e-6)


@pytest.mark.parametrize("method", ["flow-jump", "decomposition", "kalman", "kkl"])
def test_the_observer_on_rows_of_data_converges(method):
    # x1 stands still in a flow, so holding y_c from row to row loses nothing. A jump adds x2 and u_d to it.
    plant = {"F": np.zeros((3, 3)), "J": [[0.5, 1, 0], [0, 1, 0], [0, 0, 1]], "Hc": [[1, 0, 0]], "Hd": [[0, 1, 1]]}
    if method == "flow-jump":
        plant["Hd"] = [[0, 1, 1], [0, 0, 1]]
    result = obsdesign.design(Hybrid(plant=plant, interval=(0.5, 1), method=method, decay_rate=0.4))
    plant, observer = result.spec.plant, KIND.observer(result.spec, result.gains)
    x, state, blank = np.array([1.0, 2, 3]), observer.start(np.zeros(3)), np.full(3, np.nan)
    for gap in np.random.default_rng(0).uniform(0.5, 1, 30):
        state = observer.update(state, np.concatenate([plant.Hc @ x, blank[: len(plant.Hd)], [0], blank, blank]))
        state = observer.flow(state, gap)
        state = observer.update(state, np.concatenate([[np.nan], plant.Hd @ x, [1], blank, [0.1, 0, 0]]))
        x = plant.J @ x + [0.1, 0, 0]
    assert observer.estimate(state) == pytest.approx(x, abs=1e-3)


def test_the_kalman_like_observer_is_least_squares_with_forgetting():
    # x is constant and Hc = (cos t, sin t), so P⁻¹ and P⁻¹ x̂ are discounted sums of what was measured.
    def Hc(time):
        return [[math.cos(time), math.sin(time)]]

    x, Hd = np.array([1.0, -2.0]), np.array([[1.0, 1.0]])
    observer = KalmanLike(np.zeros((2, 2)), np.eye(2), Hc, Hd, forgetting=0.5, gamma=0.7, Rd=[[2.0]])
    state = observer.flow(observer.start(np.zeros(2)), 0.0, 2.0, y_c=lambda time: Hc(time) @ x)
    estimate, P = observer.jump(state, 2.0, y_d=Hd @ x)
    seen = (
        scipy.integrate.quad_vec(lambda t: math.exp(-0.5 * (2 - t)) * np.outer(Hc(t), Hc(t)), 0, 2)[0] + Hd.T @ Hd / 2
    )
    information = math.exp(-1) * np.eye(2) + seen
    assert pytest.approx(np.linalg.inv(0.7 * information), abs=1e-7) == P
    assert estimate == pytest.approx(np.linalg.solve(information, seen @ x), abs=1e-7)
    assert observer.gramian(0, [1.0], math.pi) == pytest.approx(math.pi / 2 * np.eye(2) + Hd.T @ Hd, abs=1e-7)
    assert observer.jump(state, 2.0)[0] == pytest.approx(state[0])
    with pytest.raises(InputError, match="y_c has 0 entries for 1 outputs"):
        observer.flow(state, 2.0, 3.0)
    with pytest.raises(InputError, match="before its start"):
        observer.flow(state, 2.0, 1.0, y_c=0.0)


def test_the_gramian_is_singular_at_the_blind_length():
    plant = config("hidden-oscillator").plant
    observer = KalmanLike(plant.F, plant.J, plant.Hc)
    blind, sighted = (observer.gramian(0, [gap, 2 * gap, 3 * gap], 4 * gap) for gap in (math.pi / 2, 1.0))
    assert np.linalg.eigvalsh(blind)[0] < 1e-8 < 0.01 < np.linalg.eigvalsh(sighted)[0]


def test_the_pendulum_example_recovers_bias_and_restitution(capsys):
    runpy.run_path(str(ROOT / "examples" / "pendulum.py"), run_name="__main__")
    *_, last, true = (line.split()[1:] for line in capsys.readouterr().out.splitlines())
    assert list(map(float, true)) == [0.3, -0.2, 0.5, 0.8, 0.02, 0.05, -0.03]
    assert list(map(float, last)) == pytest.approx([0.3, -0.2, 0.5, 0.8, 0.02, 0.05, -0.03], abs=1e-3)


def test_the_integrator_stops_at_the_first_guard_that_rises():
    def guards(_, x):
        return np.array([x[0] - 0.6, x[0] - 0.5, x[1] - 0.95])  # the last one only falls

    stretch = integrate(lambda _, x: np.array([x[1], -x[0]]), np.array([0.0, 1]), 0, 3, 1e-12, [0.25, 2], guards)
    assert (stretch.guard, stretch.time) == (1, pytest.approx(math.pi / 6))
    assert [(time, x[0]) for time, x in stretch.samples] == [(0.25, pytest.approx(math.sin(0.25)))]
