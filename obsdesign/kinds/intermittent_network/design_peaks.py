"""Proposes `certificate.peak`: one rate for all states, then a certificate for each."""

from __future__ import annotations

import math

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...numerics.floats import FLOAT, plain
from ...numerics.linear import Matrix, abscissa
from ...numerics.search import Search
from .balanced import Balanced
from .certificate import weighted_peaks
from .dynamics import loop
from .programs import least_peaks
from .sources import as_inputs
from .spec import Gains, IntermittentNetwork, PeakCertificate

_SHARES = (0.7, 0.5, 0.3, 0.15, 0.05, 0.01)  # of the rate that updates without pause would give
_LARGEST = 75  # rows of the inequality, up to which a solver takes a few seconds
_BY_STATE = 45  # and up to which each state gets a program of its own


def peak_certificates(spec: IntermittentNetwork, gains: Gains, search: Search) -> tuple[PeakCertificate, ...]:
    columns, size = as_inputs(spec, gains, FLOAT), len(spec.estimate_names)
    if columns is None or not (inputs := plain(columns)).any() or 2 * size + inputs.shape[1] > _LARGEST:
        return ()
    network, system, identity = Balanced(spec), loop(spec, gains, FLOAT), np.eye(size)
    setting, ceiling = network.setting(gains), -abscissa(system.A + system.K) * network.time

    def solved(rate: float, rows: Matrix) -> tuple[float, list[PeakCertificate]]:
        found = None if search.expired else least_peaks(network, setting, inputs, rate, rows, search)
        try:
            if found is not None:
                peaks = weighted_peaks(spec, system, inputs, found, FLOAT)
                return float((peaks / np.tile(network.scales, network.count)).max()), [found]
        except Unproven:
            pass
        return math.inf, []

    search.report("bounding the peaks")
    least, best = math.inf, list[PeakCertificate]()
    for share in _SHARES:
        level, found = solved(share * ceiling, identity)
        if level > least:
            break
        least, best = level, found
    if best and network.n > 1 and 2 * size + inputs.shape[1] <= _BY_STATE:
        for state in range(network.n):
            best += solved(best[0].rate * network.time, identity[state :: network.n])[1]
    return tuple(best)
