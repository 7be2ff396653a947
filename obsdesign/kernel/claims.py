"""What can be proven of an error system, and by which storage. Each function raises `Unproven` if its storage fails.

    claim          one clock                                  any number of clocks, one mode
    overshoot      Quadratic, RecentGap, InTrueOrder          ClockDependent, Wirtinger, Exponential
    variances      CovarianceBound                            ClockDependent

A kind that needs more of a storage than these figures calls it directly.
Peaks and the warm-up are claims about the variances of a related system; see `peaks` and `warm_up`.
"""

from __future__ import annotations

from .arithmetic.enclosed import Exact, Sizes
from .storages.clock_dependent import proven
from .storages.conditions import Decay, Variance
from .storages.covariance import CovarianceBound
from .storages.forms import ClockDependent, Varying
from .storages.quadratic import InTrueOrder, Quadratic, RecentGap
from .system import ErrorSystem
from .views import PLAIN, View

DecayStorage = Quadratic | RecentGap | InTrueOrder | Varying[Exact]
VarianceStorage = CovarianceBound | ClockDependent[Exact]


def overshoot(system: ErrorSystem, storage: DecayStorage, rate: float, view: View = PLAIN) -> float:
    """κ with |e(t)| ≤ κ exp(−rate · t) |e(0)| in the view, on every timing and without inputs."""
    if isinstance(storage, Quadratic | RecentGap | InTrueOrder):
        return storage.overshoot(system, rate, view)
    return proven(system, storage, Decay(rate)).overshoot(view)


def variances(system: ErrorSystem, storage: VarianceStorage) -> Sizes:
    """A bound on the variance of each entry of e under the system's noise: at all times, from a start with no error.

    Any other start dies away: each update is monotone and concave in the covariance, and the inequalities are strict.
    So a covariance below λ times the bound, for a λ > 1, is below a smaller multiple after each event.
    """
    if isinstance(storage, CovarianceBound):
        return storage.variances(system)
    return proven(system, storage, Variance()).squared_reaches()
