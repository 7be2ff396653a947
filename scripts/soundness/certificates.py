"""Certificates to offer for a false claim. They are only guesses, so floating point will do."""

from __future__ import annotations

import copy
import functools
from typing import Any

import numpy as np
from flint import arb
from scipy.optimize import minimize

from .dynamics import dynamics
from .files import numbers, scale
from .precise import floats, settled
from .schedules import Data, Rng, Schedule, interval, steady, time_scale

SHAPES = ("old", "optimised", "near the optimum", "nearly singular", "diagonal", "triangular")
LARGEST_EXPONENT = 150  # a gain file holds no number above 1e150
_SHARPNESS = 60  # the power of the singular values whose sum stands in for the largest
_ITERATIONS = 40
Condition = tuple[int, int, Any]  # (i, j, M): M must shrink from the i-th P to the j-th


def _conditions(file: Data) -> list[Condition]:
    """The maps of the claim, with its rate folded in. For a network with timers, those of agents in lockstep."""
    spec, system = file["spec"], dynamics(file)

    def over(schedule: Schedule) -> Any:
        weight = (arb(file["guarantee"]["decay_rate"]) * schedule.period).exp()
        M, n = floats(system.over(schedule) * weight), system.size
        held = floats(system.steps(schedule)[-1][0])[n:, :n]  # a network starts a gap with η = K e
        return M[:n, :n] + M[:n, n:] @ held

    if "modes" not in spec:
        return [(0, 0, over(schedule)) for schedule in steady(spec, 4)]
    index = {name: k if "P_of" in file["certificate"] else 0 for k, name in enumerate(spec["modes"])}
    flows = [(k, k, over(Schedule([time_scale(spec) / 100], [name]))) for name, k in index.items()]
    arcs = [(arc["from"], arc["to"]) for arc in spec.get("transitions", ()) if index[arc["from"]] != index[arc["to"]]]
    return flows + [(index[i], index[j], over(Schedule([interval(spec)[0]], [i]))) for i, j in arcs]


def _optimised(roots: Any, conditions: list[Condition]) -> Any:
    """Factors R of the matrices P = RᵀR that make the largest ‖Rⱼ M Rᵢ⁻¹‖ least, starting from `roots`."""
    source, target = (np.array([condition[end] for condition in conditions]) for end in (0, 1))
    maps = roots[target] @ np.array([M for _, _, M in conditions]) @ np.linalg.inv(roots)[source]

    def cost(entries: Any) -> tuple[float, Any]:
        R = entries.reshape(roots.shape)
        inverse = np.linalg.inv(R)
        U, sigma, Vt = np.linalg.svd(R[target] @ maps @ inverse[source])
        weights, slope = (sigma / sigma.max()) ** _SHARPNESS, np.zeros(R.shape)
        np.add.at(slope, target, (U * weights[:, None]) @ U.mT)
        np.subtract.at(slope, source, (Vt.mT * weights[:, None]) @ Vt)
        return np.log(sigma.max()) + np.log(weights.sum()) / _SHARPNESS, (slope @ inverse.mT).ravel() / weights.sum()

    start = np.broadcast_to(np.eye(roots.shape[-1]), roots.shape).ravel()
    try:
        found = minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxfun": _ITERATIONS})
    except np.linalg.LinAlgError:  # the claim overflows, or the search has run into a singular factor
        return roots
    return found.x.reshape(roots.shape) @ roots


def _move_terms(certificate: Data, old: Any, rng: Rng | None) -> None:
    """The agents' terms follow the change of P, and their knots stretch, as if to cover longer gaps."""
    for term in certificate["ages"].values() if rng else ():
        values, vectors = np.linalg.eigh(certificate["P"])
        R = np.linalg.qr((vectors * np.sqrt(np.abs(values))).T)[1]
        T = np.linalg.solve(np.linalg.cholesky(old).T, R * np.sign(R.diagonal())[:, None])
        Y = T.T @ np.array(term["Y"]) @ T
        term["Y"] = ((Y + Y.mT) / 2).tolist()
        term["knots"] = (np.array(term["knots"]) * rng.choice([1, 1.5, 4])).tolist()


class Certificates:
    """For one false claim. `old` and `best` stack a factor of each P."""

    def __init__(self, file: Data) -> None:
        self.file, certificate = file, file["certificate"]
        self.names = list(file["spec"]["modes"]) if "P_of" in certificate else []
        self.P = np.array([certificate["P_of"][name] for name in self.names] or [certificate["P"]])
        self.old = np.linalg.cholesky(self.P).mT

    @functools.cached_property
    def best(self) -> Any:
        if "ages" in self.file["certificate"]:  # its P is on (e, θ), where the maps in lockstep do not act
            return self.old
        return _optimised(self.old, settled(lambda: _conditions(self.file)))

    def _shaped(self, shape: str, rng: Rng) -> Any:
        if shape == "old":
            return self.P
        R, n = self.best if shape == "optimised" or rng.random() < 0.7 else self.old, self.P.shape[-1]
        if shape == "near the optimum":
            R = (np.eye(n) + 10 ** rng.uniform(-8, -0.5) * rng.standard_normal((n, n))) @ self.best
        elif shape == "nearly singular":
            v = np.linalg.qr(rng.standard_normal((n, 1)))[0] if rng.random() < 0.5 else np.eye(n)[:, [rng.integers(n)]]
            R = (np.eye(n) - (1 - 10 ** rng.uniform(-9, -1)) * v @ v.T) @ R
        elif shape == "diagonal":
            R = np.linalg.norm(R, axis=1)[:, None] * np.eye(n) * np.exp(rng.choice([0, 1]) * rng.standard_normal(n))
        elif shape == "triangular":  # a graded Cholesky factor keeps a triangular plant so, and shrinks its couplings
            R = np.exp(rng.uniform(-0.5, 1.5) * np.arange(n))[:, None] * np.linalg.qr(R)[1]
        P = R.mT @ R
        return (P + P.mT) / 2 * (np.abs(self.P).max() / np.abs(P).max())

    def offer(self, shape: str, scaled: bool, rng: Rng) -> Data:
        """The file with such a certificate. If `scaled`, its largest entry is anywhere from 1e-150 to 1e150."""
        file, P = copy.deepcopy(self.file), self._shaped(shape, rng).tolist()
        certificate = file["certificate"]
        certificate |= {"P_of": dict(zip(self.names, P, strict=True))} if self.names else {"P": P[0]}
        if "ages" in certificate:
            _move_terms(certificate, self.P[0], rng if shape != "old" else None)
            # The certificate for the noise would fail as well, and hide whether this one passes.
            certificate.pop("for_noise", None)
            file["guarantee"] = {key: x for key, x in file["guarantee"].items() if not key.endswith("_noise_gain")}
        if scaled:
            keys = ("P", "P_of", "Q", "R", "S", "ages")
            places = [place for place in numbers(certificate) if place[0] in keys and "knots" not in place]
            largest = max(abs(functools.reduce(lambda data, key: data[key], place, certificate)) for place in places)
            reach = rng.choice([rng.random(), 1 - 0.05 * rng.random()]) * rng.choice([-1, 1])
            for place in places:
                scale(certificate, place, 10 ** (LARGEST_EXPONENT * reach) / largest)
        return file
