"""A heart as a rotating dipole, seen from electrodes on the skin."""

import numpy as np
from scipy.spatial.transform import Rotation

from nsca_core.arrays import Floats
from nsca_core.simulation.rhythms import Pulse

# One row a wave of an adult's beat: delay from R (s), width (s), and the dipole's x, y and z.
NORMAL_BEAT = np.array(
    [
        [-0.160, 0.022, 0.06, 0.08, 0.02],  # P
        [-0.026, 0.009, -0.12, 0.05, 0.22],  # Q
        [0.000, 0.011, 1.00, 0.45, 0.10],  # R
        [0.026, 0.011, -0.25, 0.15, -0.45],  # S
        [0.260, 0.045, 0.20, 0.12, 0.08],  # T
    ]
)
VENTRICULAR_BEAT = np.array(
    [
        [0.000, 0.020, 0.80, -0.30, 0.70],
        [0.050, 0.024, -0.35, 0.30, -0.10],
        [0.280, 0.055, -0.22, 0.10, -0.20],
    ]
)
BEAT_SPAN_S = (-0.25, 0.45)


def dipole(pulse: Pulse, length: int, fs: float, tempo: float) -> Floats:
    """The ``(3, time)`` dipole of a heart whose waves last ``tempo`` times an adult's."""
    moment = np.zeros((3, length))
    lags = np.arange(*(round(edge * tempo * fs) for edge in BEAT_SPAN_S))
    for time, ventricular in zip(pulse.times, pulse.ventricular, strict=True):
        waves = VENTRICULAR_BEAT if ventricular else NORMAL_BEAT
        span = round(time * fs) + lags
        span = span[(span >= 0) & (span < length)]
        distance = ((span / fs - time) / tempo - waves[:, :1]) / waves[:, 1:2]
        moment[:, span] += waves[:, 2:].T @ np.exp(-(distance**2) / 2)
    return moment


def turned(moment: Floats, degrees: Floats, random: np.random.Generator) -> Floats:
    """The dipole turned about a random axis, by an angle for each sample."""
    axis = Rotation.random(rng=random).apply([1.0, 0, 0])
    along = np.outer(axis, axis @ moment)
    angle = np.radians(degrees)
    return along + (moment - along) * np.cos(angle) + np.cross(axis, moment, axis=0) * np.sin(angle)


def lead_field(leads: int, random: np.random.Generator) -> Floats:
    """How ``(lead, 3)`` electrodes see a dipole, scaled so that its R wave has an RMS of 1."""
    field = random.standard_normal((leads, 3))
    return field / np.sqrt(np.mean((field @ NORMAL_BEAT[2, 2:]) ** 2))
