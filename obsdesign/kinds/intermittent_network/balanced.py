"""The network in balanced units, with the longest gap as the unit of time. Design code works here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...kernel.storages.conditions import Decay, Dynamics
from ...numerics.floats import FLOAT
from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix, Vector, block_diagonal, symmetric
from ...numerics.scaling import rescaled, row_sizes
from ..network import network_scales
from .dynamics import Loop, output_gains, system_of
from .spec import Certificate, Form, Gains, IntermittentNetwork


@dataclass(frozen=True)
class Setting:
    """Gains in balanced units, and the multipliers Rᵢ = DᵢᵀDᵢ and Sᵢ = uᵢ² Rᵢ of the Riccati form."""

    K: Matrix
    gamma: float
    h: Vector
    D: Matrix
    u: Vector


class Balanced:
    def __init__(self, spec: IntermittentNetwork) -> None:
        self.spec, self.time, self.n, self.count = spec, spec.longest, len(spec.plant.A), len(spec.agents)
        self.scales = network_scales(spec, self.time)
        self.plant = rescaled(spec.plant.A, self.scales) * self.time
        self.output_sizes = row_sizes(np.vstack(spec.sensors) * self.scales)
        self.outputs, self.adjacency = spec.output_slices, spec.adjacency
        self.sensors = [
            C * self.scales / self.output_sizes[own, None] for C, own in zip(spec.sensors, self.outputs, strict=True)
        ]
        self.A, self.C = np.kron(np.eye(self.count), self.plant), block_diagonal(*self.sensors)
        self.degree = float(np.abs(np.linalg.eigvals(laplacian(self.adjacency))).max()) or 1.0
        self.laplacian = np.kron(laplacian(self.adjacency) / self.degree, np.eye(self.n))
        self.longest = np.array([gaps[-1][1] for gaps in spec.gaps]) / self.time
        self.hears = np.eye(self.count, dtype=bool) | (self.adjacency > 0) & spec.share_measurements
        self.mask = np.repeat(np.repeat(self.hears, self.n, axis=0), list(map(len, self.sensors)), axis=1)
        self._gain_units = np.outer(np.tile(self.scales, self.count), 1 / self.output_sizes) / self.time

    def omegas(self, slack: float) -> Vector:
        return np.pi / (2 * self.longest * (1 + slack))

    def loop(self, setting: Setting) -> Loop:
        return Loop(self.A, -setting.K @ self.C - setting.gamma * self.laplacian, np.diag(np.repeat(setting.h, self.n)))

    def dynamics(self, setting: Setting, rate: float) -> Dynamics:
        """What the kernel's `conditions` need for a decay at this rate. The rate is per unit of time here."""
        system = system_of(self.spec, self.loop(setting), FLOAT)
        return replace(Dynamics.of(system, Decay(rate)), time_unit=self.time)

    def plain(self, K: Matrix, gamma: float, h: Vector | float = 0.0) -> Setting:
        """With S = 0 and R = I."""
        return Setting(
            K, gamma, h * np.ones(self.count), np.tile(np.eye(self.n), (self.count, 1, 1)), np.zeros(self.count)
        )

    def setting(self, gains: Gains) -> Setting:
        h = np.array([gains.h.get(name, 0.0) for name in self.spec.agents]) * self.time
        return self.plain(output_gains(self.spec, gains) / self._gain_units, gains.gamma * self.time * self.degree, h)

    def gains(self, setting: Setting) -> Gains:
        names, K = list(self.spec.agents), np.where(np.abs(setting.K) > 1e-12, setting.K, 0.0) * self._gain_units
        rows = {
            name: {names[k]: row[:, self.outputs[k]] for k in np.flatnonzero(heard) if row[:, self.outputs[k]].any()}
            for name, row, heard in zip(names, np.vsplit(K, self.count), self.hears, strict=True)
        }
        return Gains(
            gamma=setting.gamma / self.time / self.degree if self.adjacency.any() else 0.0,
            h=dict(zip(names, setting.h / self.time, strict=True)),
            K={name: row for name, row in rows.items() if row},
        )

    def _named(self, blocks: Sequence[Matrix] | None, power: int) -> dict[str, Matrix] | None:
        units = self.time**power / np.outer(self.scales, self.scales)
        return (
            None
            if blocks is None
            else {name: symmetric(block) * units for name, block in zip(self.spec.agents, blocks, strict=True)}
        )

    def _whole(self, P: Matrix) -> Matrix:
        scales = np.tile(self.scales, self.count)
        return symmetric(P) / np.outer(scales, scales)

    def corner_certificate(self, P: Matrix, Q: Sequence[Matrix], delta: float) -> Certificate:
        return Certificate(form="corners", P=self._whole(P), Q=self._named(Q, 2), delta=delta / self.time)

    def wirtinger_certificate(
        self, form: Form, P: Matrix, R: Sequence[Matrix], S: Sequence[Matrix] | None, slack: float
    ) -> Certificate:
        return Certificate(form=form, P=self._whole(P), R=self._named(R, 3), S=self._named(S, 2), slack=slack)


class Steps:
    """Moves of K, γ and h from a start, in the coordinates where each Dᵢ is I and each output has unit size."""

    def __init__(self, network: Balanced, start: Setting) -> None:
        self.mask, self.start, self.back = network.mask, start, block_diagonal(*np.linalg.inv(start.D))
        self.sizes = row_sizes(network.C @ self.back)

    def moved(self, x: Vector) -> Setting:
        entries, gamma, h = np.split(x, np.cumsum([self.mask.sum(), 1]))
        start, K = self.start, np.zeros(self.mask.shape)
        K[self.mask] = entries
        return replace(start, K=start.K + self.back @ K / self.sizes, gamma=start.gamma + gamma[0], h=start.h + h)

    def pulled(self, slope: Setting) -> Vector:
        """A gradient by the gains, as one by the move."""
        return np.concatenate([(self.back.T @ slope.K / self.sizes)[self.mask], [slope.gamma], slope.h])
