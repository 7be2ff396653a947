"""Observer gains with checkable proofs, for linear plants with irregular measurements.

Names are imported on first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.fitting import fit as fit
    from .api.judging import design as design
    from .api.judging import diagnose as diagnose
    from .api.judging import limit as limit
    from .api.judging import verify as verify
    from .api.loading import init as init
    from .api.loading import load as load
    from .api.publishing import export as export
    from .api.publishing import report as report
    from .api.result import Result as Result
    from .api.running import online as online
    from .api.running import run as run
    from .api.simulating import simulate as simulate
    from .errors import InputError as InputError
    from .files.documents import GainFile as GainFile
    from .files.schema import schema as schema
    from .kinds.hybrid.kalman import KalmanLike as KalmanLike
    from .kinds.hybrid.spec import Hybrid as Hybrid
    from .kinds.intermittent_network.spec import IntermittentNetwork as IntermittentNetwork
    from .kinds.sampled_network.spec import SampledNetwork as SampledNetwork
    from .kinds.sporadic.spec import Sporadic as Sporadic
    from .kinds.switched.spec import Switched as Switched
    from .model.outcome import Verdict as Verdict
    from .studies.regressing import regress as regress
    from .studies.sweeping import sweep as sweep

__version__ = "0.2.0"

_HOMES = {
    "design": "api.judging",
    "verify": "api.judging",
    "limit": "api.judging",
    "diagnose": "api.judging",
    "simulate": "api.simulating",
    "fit": "api.fitting",
    "run": "api.running",
    "online": "api.running",
    "export": "api.publishing",
    "report": "api.publishing",
    "regress": "studies.regressing",
    "sweep": "studies.sweeping",
    "schema": "files.schema",
    "load": "api.loading",
    "init": "api.loading",
    "Result": "api.result",
    "GainFile": "files.documents",
    "Verdict": "model.outcome",
    "InputError": "errors",
    "SampledNetwork": "kinds.sampled_network.spec",
    "IntermittentNetwork": "kinds.intermittent_network.spec",
    "Hybrid": "kinds.hybrid.spec",
    "KalmanLike": "kinds.hybrid.kalman",
    "Switched": "kinds.switched.spec",
    "Sporadic": "kinds.sporadic.spec",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
