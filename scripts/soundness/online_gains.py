"""The hybrid `kalman` and `kkl` observers, written again from their update laws, in ball arithmetic.

Their gains depend on all earlier flows, so a timing has no map of its own. The attack follows whole runs instead.
At each jump it rounds the observer's P or T to the working precision, since their enclosures would grow without end.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from flint import arb, arb_mat

from .dynamics import riccati_flow_from
from .oracles import TOLERANCE
from .precise import (
    Flow,
    Inconclusive,
    above,
    blocks,
    cells,
    exact,
    identity,
    lyapunov_operator,
    matrix,
    norm,
    reshaped,
    settled,
)
from .schedules import Data, Rng, draw, interval

_FLOOR = 1e-9  # the share of P0 that each jump of `kalman` adds to P
_LOOKS = (0.02, 0.1, 0.3, 0.6, 1.0)  # the shares of a flow after which the error is looked at
_SHORT_RUNS = 8
_SHORT_FLOWS = 10
_LONG_FLOWS = 120  # enough for a rate that is too high to use up a loose overshoot
Look = tuple[float, arb_mat]  # a time, and the map from the first error to the error at that time


def _output(plant: Data, key: str) -> arb_mat:
    """An absent output is one that always reads 0."""
    return exact(plant.get(key, np.zeros((1, len(plant["F"])))))


def _weight(gains: Data, key: str, size: int) -> arb_mat:
    return exact(gains.get(key, np.eye(size)))


class Kalman:
    """In a flow, the information Π = P⁻¹ obeys a linear equation, and q = Π e obeys q' = −(λ + Fᵀ) q."""

    def __init__(self, plant: Data, gains: Data) -> None:
        n = self.n = len(plant["F"])
        F, Hc = exact(plant["F"]), _output(plant, "Hc")
        self.J, self.Hd = exact(plant["J"]), _output(plant, "Hd")
        self.P0, self.Rd = _weight(gains, "P0", n), _weight(gains, "Rd", self.Hd.nrows())
        self.gamma = gains["gamma"]
        seen = reshaped(Hc.transpose() * _weight(gains, "Rc", Hc.nrows()).solve(Hc), 1)
        fading = lyapunov_operator(-F.transpose() - identity(n) * (gains["lambda"] / 2))
        self.information = Flow(blocks([[fading, seen], [arb_mat(1, n * n), arb_mat(1, 1)]]))
        self.weighted = Flow(-F.transpose() - identity(n) * gains["lambda"])

    def run(self, flows: Sequence[float], looks: Sequence[float]) -> Iterator[Look]:
        n, now = self.n, 0.0
        P, error = self.P0, identity(n)
        for length in flows:
            Pi = P.inv()
            start, entering = blocks([[reshaped(Pi, 1)], [identity(1)]]), error
            for time in (share * length for share in looks):
                P = matrix(cells(self.information(time) * start)[:-1].reshape(n, n)).inv()
                error = P * self.weighted(time) * Pi * entering
                yield now + time, error
            K = P * self.Hd.transpose() * (self.Hd * P * self.Hd.transpose() + self.Rd).inv()
            jump = self.J * (identity(n) - K * self.Hd)
            P = jump * P * self.J.transpose() / self.gamma + self.P0 * _FLOOR
            P = ((P + P.transpose()) / 2).mid()
            error = jump * error
            now += length
            yield now, error


def _completion(T: arb_mat) -> arb_mat:
    """Orthonormal columns that are orthogonal to those of T, by Gram and Schmidt."""
    size = T.nrows()
    rest = identity(size) - T * (T.transpose() * T).solve(T.transpose())
    columns = np.empty((size, 0), dtype=object)
    for _ in range(size - T.ncols()):
        k = max(range(size), key=lambda k: float(rest[k, k]))
        column = matrix(cells(rest)[:, [k]]) / rest[k, k].sqrt()
        rest -= column * column.transpose()
        columns = np.hstack([columns, cells(column)])
    return matrix(columns)


class KKL:
    """The state is the error together with −w, for the observer's extra states w, whose true value is 0."""

    def __init__(self, plant: Data, gains: Data) -> None:
        n = self.n = len(plant["F"])
        D_o, D_no = (np.reshape(gains.get(key, []), (n, -1)) for key in ("D_o", "D_no"))
        o, size = D_o.shape[1], len(gains["A"])
        extra = self.extra = size - D_no.shape[1]
        Hd = _output(plant, "Hd")
        self.A = exact(gains["A"]) * gains["gamma"]
        self.B_o = exact(gains.get("B_o", np.zeros((size, o))))
        self.T0 = exact(gains.get("T0", np.zeros((size, n - o))))
        from_outputs = exact(gains.get("B_d", np.zeros((size, Hd.nrows())))) * Hd

        D = exact(np.hstack([D_o, D_no]))
        F, J = (cells(D.solve(exact(plant[key]) * D)) for key in "FJ")
        self.hidden_flow = Flow(matrix(F[o:, o:]))
        self.J_no = matrix(J[o:, o:])
        self.shown = from_outputs * exact(D_no) + self.B_o * matrix(J[:o, o:])

        padded_D_no = np.block([[D_no, np.zeros((n, extra))], [np.zeros((extra, n - o)), np.eye(extra)]])
        Hc = np.reshape(plant.get("Hc", []), (-1, n))
        padded = {"F": np.pad(plant["F"], (0, extra)), "Hc": np.pad(Hc, ((0, 0), (0, extra)))}
        bases = {"D_o": np.pad(D_o, ((0, extra), (0, 0))), "D_no": padded_D_no}
        self.flow = riccati_flow_from(padded, {"P0": np.eye(o), "Rc": np.eye(len(Hc)), "lambda": 0.0} | gains | bases)
        self.D_no = exact(padded_D_no)
        self.J = exact(np.pad(plant["J"], (0, extra)))
        self.error_part = exact(np.eye(n, n + extra))
        self.extra_part = exact(np.eye(extra, n + extra, k=n))
        self.from_outputs = from_outputs * self.error_part

    def run(self, flows: Sequence[float], looks: Sequence[float]) -> Iterator[Look]:
        state, now = self.error_part.transpose(), 0.0
        T, G = self.T0, _completion(self.T0)
        inverse = blocks([[T, G]]).inv()
        for length in flows:
            start = state
            for time in (share * length for share in looks):
                state = self.flow(inverse * self.B_o, time) * start
                yield now + time, self.error_part * state
            surprise = self.from_outputs - self.A * G * self.extra_part
            E = self.hidden_flow(length)
            T = ((self.A * T + self.shown * E) * (self.J_no * E).inv()).mid()
            G = _completion(T)
            inverse = blocks([[T, G]]).inv()
            state = (self.J - self.D_no * inverse * surprise) * state
            now += length
            yield now, self.error_part * state


METHODS = {"kalman": Kalman, "kkl": KKL}


def _runs(spec: Data, rng: Rng) -> Iterator[tuple[list[float], Sequence[float]]]:
    """Flow lengths, each with where to look. The first flow may be as short as it likes."""
    low, high = interval(spec)
    for _ in range(_SHORT_RUNS):
        first = high * float(rng.choice([0.0, rng.random(), 1.0]))
        yield [first, *np.resize(draw(spec, rng).gaps, _SHORT_FLOWS).tolist()], _LOOKS
    for cycle in dict.fromkeys([(high,), (low or high,), (low, high)]):
        yield np.resize(cycle, _LONG_FLOWS).tolist(), _LOOKS[-1:]


def attack(file: Data, rng: Rng) -> str | None:
    """How the envelope fails, if it does on some runs."""
    claim, gains = file["guarantee"], file["gains"]
    if "weight_slope" in gains:
        raise Inconclusive("the oracle has no closed form for a weight_slope")
    runs = list(_runs(file["spec"], rng))

    def compute() -> str | None:
        observer = METHODS[gains["method"]](file["spec"]["plant"], gains)
        for flows, looks in runs:
            for time, error in observer.run(flows, looks):
                share = norm(error) * (arb(claim["decay_rate"]) * time).exp() / claim["overshoot"]
                if above(share, 1 + TOLERANCE):
                    return f"the error leaves the envelope by a factor of {float(share):.6g} at {time:g}, on {flows}"
        return None

    return settled(compute)
