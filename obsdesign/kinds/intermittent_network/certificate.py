"""Hands the network's error system and its stored storage to the kernel."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...kernel import claims, inputs
from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.enclosed import Enclosed, arranged
from ...kernel.storages.clock_dependent import Lyapunov, proven
from ...kernel.storages.conditions import Decay, Reach
from ...kernel.storages.forms import ClockDependent, ClockTerm, Exponential, Varying, Wirtinger
from ...kernel.views import PLAIN, View
from ...model.disturbances import bounds_assumed
from ...model.outcome import require_statable
from ...model.section import FrozenDict
from ...numerics.linear import Matrix, Vector
from .dynamics import Loop, loop, output_gains, system_of
from .sources import as_inputs
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee, PeakCertificate


def _by_agent(spec: IntermittentNetwork, given: Mapping[str, Matrix] | None, letter: str) -> list[Matrix]:
    if given is None or given.keys() != spec.agents.keys():
        raise Unproven(f"certificate.{letter} must hold one matrix for each agent")
    return [given[name] for name in spec.agents]


def _wirtinger(spec: IntermittentNetwork, certificate: Certificate | PeakCertificate) -> Wirtinger[Matrix]:
    S = None if certificate.S is None else _by_agent(spec, certificate.S, "S")
    return Wirtinger(certificate.P, _by_agent(spec, certificate.R, "R"), S, certificate.slack or 0.0)


def _storage(spec: IntermittentNetwork, certificate: Certificate) -> Varying[Matrix]:
    if certificate.form == "ages":
        if (ages := certificate.ages) is None or ages.keys() != spec.agents.keys():
            raise Unproven("certificate.ages must hold one term for each agent", rounding=False)
        terms = [ClockTerm(ages[name].knots, ages[name].Y) for name in spec.agents]
        return ClockDependent(terms, certificate.P, has_slack=False)
    if certificate.form != "corners":
        return _wirtinger(spec, certificate)
    if certificate.delta is None:
        raise Unproven("a corner certificate needs delta", rounding=False)
    return Exponential(certificate.P, _by_agent(spec, certificate.Q, "Q"), certificate.delta)


def overshoot(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    system = system_of(spec, loop(spec, gains, arithmetic), arithmetic)
    return claims.overshoot(system, _storage(spec, certificate), rate, view)


def check(
    spec: IntermittentNetwork, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> NoiseGuarantee:
    closed = loop(spec, gains, arithmetic)
    V = proven(system_of(spec, closed, arithmetic), _storage(spec, certificate), Decay(rate))
    guarantee = NoiseGuarantee.of(rate, V.overshoot(PLAIN), **_noise_gains(spec, gains, V, rate))
    if not spec.is_bounded:
        return guarantee
    peaks = np.zeros(len(spec.plant.A))
    if (columns := as_inputs(spec, gains, arithmetic)) is not None:
        summed = inputs.summed_peaks(V, _on_state(closed, columns), rate)
        weighted = (weighted_peaks(spec, closed, columns, each, arithmetic) for each in certificate.peak or ())
        peaks = np.min([summed, *weighted], axis=0).reshape(len(spec.agents), -1).max(axis=0)
    require_statable(peaks)
    by_state = FrozenDict(zip(spec.state_names, peaks.tolist(), strict=True))
    assumptions = tuple(bounds_assumed(spec.bounds, spec.plant.tolerance))
    guarantee = guarantee.model_copy(update={"peak": by_state, "assumptions": assumptions})
    for state, goal in (spec.goal.peak or {}).items():
        if (peak := guarantee.published().figures()[f"peak.{state}"]) > goal:
            raise Unproven(f"the bound on the peak of `{state}` is {peak:g}, above goal.peak", rounding=False)
    return guarantee


def _on_state(closed: Loop, columns: Enclosed) -> Enclosed:
    """Inputs that add Γ w to e' add 𝒦 Γ w to θ'."""
    return arranged.vstack([columns, closed.K @ columns])


def weighted_peaks(
    spec: IntermittentNetwork, closed: Loop, columns: Enclosed, certificate: PeakCertificate, arithmetic: Arithmetic
) -> Vector:
    """For each estimate, under the inputs that `as_inputs` gives."""
    claim = Reach(certificate.rate, _on_state(closed, columns), certificate.weights)
    return inputs.weighted_peaks(system_of(spec, closed, arithmetic), _wirtinger(spec, certificate), claim)


def _noise_gains(spec: IntermittentNetwork, gains: Gains, V: Lyapunov, rate: float) -> dict[str, float]:
    """Noise on the outputs enters an agent's update through its gains, and noise on a received estimate through the
    consensus and the sender's output."""
    lift, n, outputs = V.system.arithmetic.lift, len(spec.plant.A), spec.output_slices
    measured, heard = [], []
    for own, weights in zip(np.vsplit(output_gains(spec, gains), len(spec.agents)), spec.adjacency, strict=True):
        measured.append([lift(own[:, own.any(axis=0)])])
        links = []
        for k in np.flatnonzero(weights).tolist():
            link = lift(np.eye(n) * weights[k]) * lift(gains.gamma)
            links.append(link - lift(own[:, outputs[k]]) @ spec.sensors[k] if len(spec.sensors[k]) else link)
        heard.append(links)
    found = {"measurement_noise_gain": measured, "communication_noise_gain": heard}
    return {key: x for key, impulses in found.items() if (x := inputs.impulse_gain(V, impulses, rate)) is not None}
