"""A pendulum with an IMU bounces on a wall: Example 1 of Tran, Bernard and Marconi.

The Kalman-like observer recovers the accelerometer's bias and the restitution coefficient from the velocity
during swings, and the velocity and the tilt at impacts. F varies with the gyroscope's reading and J with the
velocity at each impact, so this plant does not fit a spec file. The gyroscope has a bias too. An
observer of (19), designed from configs/pendulum-gyro.yaml, finds it from the angle at impacts, and its estimate
enters F as in (18). Run it with `python examples/pendulum.py`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import quad_vec, solve_ivp

import obsdesign

Array = NDArray[np.float64]

GRAVITY, LENGTH = 9.81, 1.0
BIAS, RESTITUTION = np.array([0.3, -0.2, 0.5]), 0.8  # unknown to the observer
GYRO_BIAS = np.array([0.02, 0.05, -0.03])  # unknown too
GYRO_GAINS = Path(__file__).resolve().parent.parent / "configs" / "gains" / "pendulum-gyro.gains.yaml"
TILT, VELOCITY, OFFSET, BOUNCE = slice(0, 3), slice(3, 6), slice(6, 9), 9  # the parts of the state, in the IMU's frame


def cross_matrix(w: Array) -> Array:
    return np.array([[0, -w[2], w[1]], [w[2], 0, -w[0]], [-w[1], w[0], 0]])


def angular_acceleration(angle: float, speed: float) -> float:
    """Gravity, and a motor that makes up for what the impacts take."""
    return float(-GRAVITY / LENGTH * np.sin(angle) + 0.8 * np.tanh(2 * speed))


@dataclass(frozen=True)
class Swing:
    """The true motion from one impact to the next, and what the sensors read along it."""

    start: float
    end: float
    motion: Callable[[float], Array]  # the angle from the wall, and its rate

    def gyroscope(self, time: float) -> Array:
        return np.array([0, self.motion(time)[1], 0]) + GYRO_BIAS

    def angles(self, time: float) -> Array:
        return np.array([0, self.motion(time)[0], 0])

    def velocity(self, time: float) -> Array:
        return np.array([-LENGTH * self.motion(time)[1], 0, 0])

    def tilt(self, time: float) -> Array:
        angle = self.motion(time)[0]
        return np.array([np.sin(angle), 0, -np.cos(angle)])

    def accelerometer(self, time: float) -> Array:
        angle, speed = self.motion(time)
        acceleration = LENGTH * np.array([-angular_acceleration(angle, speed), 0, speed**2])
        return acceleration - GRAVITY * self.tilt(time) + BIAS


def swings(count: int) -> Iterator[Swing]:
    def wall(time: float, state: Array) -> float:
        return float(state[0])

    wall.terminal, wall.direction = True, -1  # type: ignore[attr-defined]
    time, state = 0.0, [0.8, 0.0]
    for _ in range(count):
        run = solve_ivp(
            lambda _, x: [x[1], angular_acceleration(*x)],
            (time, time + 10),
            state,
            method="DOP853",
            events=wall,
            dense_output=True,
            rtol=1e-11,
            atol=1e-12,
        )
        yield Swing(time, run.t[-1], functools.lru_cache(1)(run.sol))
        time, state = run.t[-1], [0.0, -RESTITUTION * run.y[1, -1]]


def observer_for(swing: Swing, gyro_bias: Array) -> obsdesign.KalmanLike:
    """The model (18), built from the gyroscope, an estimate of its bias and the velocity alone."""
    identity = np.eye(10)

    def F(time: float) -> Array:
        M = np.zeros((10, 10))
        M[TILT, TILT] = M[VELOCITY, VELOCITY] = -cross_matrix(swing.gyroscope(time) - gyro_bias)
        M[VELOCITY, TILT], M[VELOCITY, OFFSET] = GRAVITY * np.eye(3), -np.eye(3)
        return M

    def J(time: float) -> Array:
        M = identity.copy()
        M[VELOCITY, VELOCITY], M[VELOCITY, BOUNCE] = 0, -swing.velocity(time)
        return M

    Hd = np.vstack([identity[VELOCITY], identity[TILT]])
    return obsdesign.KalmanLike(F, J, Hc=identity[VELOCITY], Hd=Hd, forgetting=1.5, gamma=0.8)


def estimates(impacts: int = 12) -> Iterator[tuple[float, Array, Array]]:
    """The time of each impact, and the estimates of the state and the gyroscope's bias after it, from zero."""
    state, angles, gyro_bias = (np.zeros(10), np.eye(10)), np.zeros(3), np.zeros(3)
    Ld = obsdesign.verify(GYRO_GAINS).gains.Ld
    for swing in swings(impacts):

        def u_c(time: float, swing: Swing = swing) -> Array:
            return np.concatenate([np.zeros(3), swing.accelerometer(time), np.zeros(4)])

        observer = observer_for(swing, gyro_bias)
        state = observer.flow(state, swing.start, swing.end, y_c=swing.velocity, u_c=u_c)
        state = observer.jump(state, swing.end, y_d=np.append(swing.velocity(swing.end), swing.tilt(swing.end)))
        angles = angles + quad_vec(swing.gyroscope, swing.start, swing.end)[0] - gyro_bias * (swing.end - swing.start)
        angles, gyro_bias = np.array([angles, gyro_bias]) + Ld * (swing.angles(swing.end) - angles)
        yield swing.end, state[0], gyro_bias


def main() -> None:
    def row(label: str, bias: Array, restitution: float, gyro_bias: Array) -> None:
        print(f"{label:>6}", *(f"{value:11.5f}" for value in (*bias, restitution, *gyro_bias)))

    print(
        f"{'time':>6}",
        *(f"{name:>11}" for name in ("bias x", "bias y", "bias z", "restitution", "gyro x", "gyro y", "gyro z")),
    )
    for time, estimate, gyro_bias in estimates():
        row(f"{time:.2f}", estimate[OFFSET], estimate[BOUNCE], gyro_bias)
    row("true", BIAS, RESTITUTION, GYRO_BIAS)


if __name__ == "__main__":
    main()
