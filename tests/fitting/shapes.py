"""Beats of other hearts, made from real ones or drawn. Each is ``(lead, lag)``, a lag a ms."""

import numpy as np
from scipy.signal import resample_poly
from scipy.special import expit

from nsca_core.simulation.disturbances.parts import log_uniform
from tests.support.composed import lags_ms, paced, unit_height, widened_qrs, without_p_wave


def stretched(shape, random, least=0.7, most=1.25):
    """Another heart's beat: wider or narrower, and seen from other electrodes."""
    slower = resample_poly(shape, round(20 * log_uniform(random, least, most)), 20, axis=1)
    return unit_height(
        (np.eye(len(shape)) + 0.3 * random.standard_normal((len(shape),) * 2)) @ slower
    )


def fetal_beat(shape, random, may_be_wide=True):
    """A real fetal beat as it may be in health or disease, or a drawn one."""
    is_drawn = random.random() < 0.15
    shape = drawn_beat(len(shape), random) if is_drawn else _with_other_waves(shape, random)
    kind = random.choice(["narrow", "wide", "slow", "paced"], p=[0.6, 0.16, 0.16, 0.08])
    if kind == "narrow" or not may_be_wide:
        return stretched(shape, random)
    if kind == "slow":
        return stretched(shape, random, 1.25, 1.9)
    shape = stretched(widened_qrs(shape, random.uniform(1.25, 2)), random, 0.9, 1.1)
    return paced(shape, random) if kind == "paced" else shape


def _with_other_waves(shape, random):
    if random.random() < 0.3:  # no P wave comes before a beat that starts below the atria
        shape = without_p_wave(shape)
    if random.random() < 0.3:  # a T wave that is flat, tall or inverted
        shape = shape * (1 + random.uniform(-2.5, 2) * expit((lags_ms(shape) - 70) / 10))
    if random.random() < 0.2:  # few of our fetuses have a plain T wave, as a hypoxic one has
        shape = _with_a_t_wave(shape, random)
    return shape


def _with_a_t_wave(shape, random):
    """Up to two fifths as tall as the QRS complex, and mostly in its direction."""
    shape = np.pad(shape, ((0, 0), (120, 120)))
    qrs = shape[:, np.argmax(np.sum(shape**2, axis=0)), None]
    field = random.normal(random.choice([-1, 1]) * qrs, random.uniform(0, 0.5))
    spread = (lags_ms(shape) - random.uniform(100, 210)) / random.uniform(18, 35)
    height = log_uniform(random, 0.06, 0.4)
    return shape + height * field / np.abs(field).max() * np.exp(-(spread**2) / 2)


def drawn_beat(leads, random):
    """Gaussian waves P, Q, R, S and T, as simulators draw them: often in one direction."""
    width, uniform = random.uniform(3, 9), random.uniform
    apart = width * uniform(1.5, 2.5)
    centres = np.array([-uniform(70, 130), -apart, 0, apart, uniform(100, 220)])
    widths = np.array([uniform(8, 20), width, width, width, uniform(15, 35)])
    heights = np.array(
        [uniform(0.05, 0.3), -uniform(0, 0.4), 1, -uniform(0, 0.7), uniform(0.05, 0.4)]
    )
    turning = random.choice([0, 0.5])
    heights[[0, 4]] *= random.random(2) < (0.6 if turning else [0.8, 1])
    waves = np.exp(-(((np.arange(-300, 301) - centres[:, None]) / widths[:, None]) ** 2) / 2)
    field = random.standard_normal((leads, 1)) + turning * random.standard_normal((leads, 5))
    return unit_height(field * heights @ waves)
