"""The observers (16), (43) and (76) for export.

All three flow by one Riccati equation. For (43) and (76), P = (D_o + D_no S) Π⁻¹ (D_o + D_no S)ᵀ has a low rank. Over a
substep, x̂ and P solve a least-squares problem whose cost is an integral of the misfit of y_c. A Gauss rule gives that
integral to rounding, however large the gain. So a flow is a few discrete Kalman updates of a factor of P, at the nodes.
"""

from __future__ import annotations

import dataclasses
import math
import sys
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernel.lemmas.immersion import DROPPED_OF_J, DROPPED_OF_T
from ...kernel.lemmas.information import FLOOR
from ...model.spec import or_zeros
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix
from ...packaged import text_of
from ...simulation.portable import Program
from . import flow_jump
from .decomposition import is_true_split
from .gains import FlowJumpGains, Gains, KalmanGains, KKLGains, SplitGains
from .laws import KKL, RELATIVE, Decomposed
from .spec import Hybrid

# A substep h has (λ + 2‖F‖) h ≤ 1. Each state that flows reveal adds a node and a term, since it may show only in a
# higher derivative of y_c.
_NODES, _TERMS = 5, 14  # these leave errors near 1e-16
_LONGEST_STEP = 64  # longest flows that one call may span
_MOST_SUBSTEPS = 1e6  # in the longest flow
_TOLERANCES = 1e-9, 1e-4  # the least and the most by which the code may differ from the library

Constants = dict[str, Any]


def _flow(spec: Hybrid, gains: KalmanGains | SplitGains, extra: int, rank: int) -> Constants:
    """z = (x̂, ω̂, y_c, u_c), where ω̂ has `extra` entries. The factor of P has `rank` columns."""
    plant, forgetting, longest = spec.plant, gains.forgetting or 0.0, spec.time_scale
    (p, n), seen = plant.flow_output.shape, spec.bases()[0].shape[1]
    if (substeps := forgetting * longest + 2 * Flow(plant.F * longest).speed) > _MOST_SUBSTEPS:
        raise InputError(
            f"the method `{gains.METHOD}` cannot be exported as code for so stiff a plant or so large a lambda: a flow "
            f"would take {substeps:.3g} substeps. Use `method: flow-jump`, or --to mat for the parameters."
        )
    # In these combinations of y_c, the weight Rc⁻¹ + τ · weight_slope is I + τ diag(slopes).
    root = np.linalg.cholesky(np.eye(p) if gains.Rc is None else gains.Rc)
    slopes, axes = np.linalg.eigh(root.T @ or_zeros(gains.weight_slope, p, p) @ root)
    mix, substep = axes.T @ np.linalg.inv(root), longest / substeps
    # The misfit Hc x(s) − y_c of the free motion from z, as a series in s / substep.
    series = [mix @ np.hstack([plant.flow_output, np.zeros((p, extra)), -np.eye(p), np.zeros((p, n))])]
    motion = np.hstack([plant.F, np.zeros((n, extra + p)), np.eye(n)]) * substep
    for degree in range(1, _TERMS + seen):
        series.append(series[-1][:, :n] @ motion / degree)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES + seen)
    return {
        "N_X": n,
        "N_MOVING": n + extra,
        "N_Z": 2 * n + extra + p,
        "N_YC": p,
        "N_YD": len(plant.jump_output),
        "N_RANK": rank,
        "N_NODES": len(nodes),
        "N_SERIES": len(series),
        "plant_F": plant.F,
        "plant_J": plant.J,
        "plant_Hc": plant.flow_output,
        "plant_Hd": plant.jump_output,
        "forgetting": float(forgetting),
        "substep": substep,
        "longest_advance": _LONGEST_STEP * longest,
        "gauss_nodes": (nodes + 1) / 2,
        "gauss_weights": weights / 2,
        "misfit_series": np.stack(series, axis=1),
        "weight_slopes": slopes,
    }


def _kalman(spec: Hybrid, gains: KalmanGains) -> Constants:
    n = len(spec.plant.F)
    return _flow(spec, gains, 0, n) | {
        "first_factor": np.linalg.cholesky(np.eye(n) if gains.P0 is None else gains.P0).T,
        "floor_root": math.sqrt(FLOOR),
        "jump_growth": 1 / math.sqrt(gains.gamma),
        "jump_noise": np.eye(len(spec.plant.jump_output)) if gains.Rd is None else gains.Rd,
    }


def _root(spec: Hybrid, law: Decomposed) -> Matrix:
    """A factor of Π⁻¹ after a jump. Only for a true split do Π and S follow the Riccati equation of P."""
    if not is_true_split(law.blocks, spec.time_scale):
        raise InputError(
            "gains.D_no spans what flows hide only roughly, and exported code needs it to rounding. Take D_o and D_no "
            "from `diagnose --json`, or use --to mat for the parameters."
        )
    return np.linalg.cholesky(np.linalg.inv(law.blocks.start))


def _decomposition(spec: Hybrid, gains: SplitGains) -> Constants:
    law = Decomposed(spec, gains)
    steps = law.blocks.jump_gains
    return _flow(spec, gains, 0, law.blocks.seen) | {
        "N_GAINS": len(steps),
        "first_factor": ((law.D_o + law.D_no @ law.blocks.K) @ _root(spec, law)).T,
        "gains_up_to": np.array([min(up_to, sys.float_info.max) for (_, up_to), _ in steps]),
        "jump_gains": np.stack([law.D_no @ L for _, L in steps]),
    }


def _kkl(spec: Hybrid, gains: KKLGains) -> Constants:
    law = KKL(spec, gains)
    root = _root(spec, law)
    return _flow(spec, gains, law.size - law.n, law.blocks.seen) | {
        "N_HIDDEN": law.blocks.unseen,
        "N_FILTER": len(law.A),
        "hidden_F": law.blocks.F_n,
        "hidden_J": law.J_no,
        "hidden_speed": Flow(law.blocks.F_n * spec.time_scale).speed / spec.time_scale,
        "filter_A": law.A,
        "filter_B_d": law.B_d,
        "filter_shown": law.shown,
        "columns_of_B_o": (law.B_o @ root).T,
        "columns_of_D_o": (law.D_o @ root).T,
        "columns_of_T0": law.T0.T,
        "basis_D_no": law.D_no,
        "dropped_of_J": DROPPED_OF_J,
        "dropped_of_T": DROPPED_OF_T,
    }


def _tolerance(spec: Hybrid, gains: Gains) -> float:
    """For `kalman`, the factor grows by exp(λ τ / 2) along what flows hide, and so does the integrator's error."""
    least, most = _TOLERANCES
    growth = gains.forgetting * spec.time_scale / 2 if isinstance(gains, KalmanGains) else 0.0
    return max(least, math.exp(min(math.log(RELATIVE) + growth, math.log(most))))


def program(spec: Hybrid, gains: Gains) -> Program:
    makers: dict[str, Any] = {"kalman": _kalman, "decomposition": _decomposition, "kkl": _kkl}
    constants, plain = makers[gains.METHOD](spec, gains), flow_jump.observer(spec, FlowJumpGains())
    size, extra = constants["N_Z"], constants["N_MOVING"] - constants["N_X"]
    held = {channel: position + extra for channel, position in plain.held.items()}
    shape = dataclasses.replace(plain, generators=(np.zeros((size, size)),), corrections=(), held=held)
    members = {"factor": (constants["N_RANK"] * constants["N_MOVING"], "the columns of a factor of P")}
    if isinstance(gains, KKLGains):
        members["T"] = len(gains.A) * constants["N_HIDDEN"], "column by column"
        members["unfold"] = len(gains.A) ** 2, "inv(Te), row by row"
    fields = "\n".join(f"    real {name}[{count or 1}]; /* {remark} */" for name, (count, remark) in members.items())
    c, python = (
        gap.join(text_of(__package__, f"{part}.{suffix}.in") for part in ("riccati", gains.METHOD))
        for suffix, gap in (("c", "\n"), ("py", "\n\n"))
    )
    return Program(shape, constants, fields, c, python, _tolerance(spec, gains), constants["longest_advance"])
