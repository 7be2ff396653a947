"""What a log can show of `bounds`: the size of each input, and that of the state as far as the outputs see it."""

from __future__ import annotations

import numpy as np

from ...model.assumptions import Assumption
from ...model.disturbances import largest_outputs, spread
from ...simulation.assumed import RowCheck, limits_by_channel
from .gains import Gains
from .sections import sized
from .spec import Sporadic

_NOISE_SIGMAS = 6.0  # Gaussian noise has no bound, but exceeds this many standard deviations once in 500 million


def log_checks(spec: Sporadic, gains: Gains) -> list[RowCheck]:
    if spec.bounds is None:
        return []
    _, C, D = spec.matrices
    outputs = sum(spec.output_names.values(), ())
    checks = []
    input_bounds = np.full(spec.input_count, np.inf)
    if spec.bounds.input is not None:
        input_bounds = spread(spec.bounds.input, spec.input_count)
        checks += limits_by_channel(
            spec.input_names, len(outputs), input_bounds, "bounds.input", Assumption.INPUT_IN_BOX
        )
    if spec.bounds.state is not None:
        errors = [
            spread(sensor.bound, len(sensor.C)) + _NOISE_SIGMAS * np.sqrt(sized(sensor.noise, len(sensor.C)).diagonal())
            for sensor in spec.all_sensors.values()
        ]
        largest = largest_outputs(C, spec.bounds, spec.plant.tolerance) + np.concatenate(errors)
        largest += (np.abs(D) * np.where(D == 0, 0.0, input_bounds)).sum(axis=1)
        largest[[name in spec.wraps for name in outputs]] = np.inf  # an angle may be logged on any turn
        checks += limits_by_channel(outputs, 0, largest, "bounds.state")
    return checks
