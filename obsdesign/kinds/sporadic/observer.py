"""The observer that runs, with fixed gains or as the Kalman filter."""

from __future__ import annotations

from ...simulation.sensors import SensorObserver
from .gains import Gains
from .methods import method_of
from .spec import Sporadic


def observer(spec: Sporadic, gains: Gains) -> SensorObserver:
    return method_of(spec).observer(gains)
