"""Step 4: the extended Kalman filter that follows the maternal ECG of one lead.

The state is the phase ψ and the amplitude s of equation (18). The observations are the phase φ
from the R peaks and the lead x, as in equation (19).
"""

from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.compiled import compiled
from nsca_core.methods.paper import step2_to_3_beat_model as model
from nsca_core.settings import CancelSettings

TABLE_SIZE = 2048
TABLE_PHASES = np.linspace(-np.pi, np.pi, TABLE_SIZE + 1)
# The relative error of the model's amplitude step, since breathing scales the maternal QRS.
SLOPE_ERROR = 0.1
SPEED_ERROR = 0.1  # the relative standard deviation of the angular velocity within a beat


class NoiseVariances(NamedTuple):
    """The measurement noise of the two observations, and the process noise of each state."""

    phase: float
    lead: float
    phase_step: float
    amplitude_step: float
    slope_error: float  # not a variance: a standard deviation relative to the step


def follow_lead(
    lead: Floats, phase: Floats, count: int, settings: CancelSettings
) -> tuple[Floats, Floats, Floats, Floats]:
    """Steps 2 to 4 for a lead with ``count`` beats: `kalman_filter`'s results, and the kernels."""
    beats = model.beats_by_phase(lead, phase, count)
    average = model.robust_average(beats) if settings.average == "robust" else beats.mean(axis=0)
    kernels = model.fit_gaussians(average, settings.gaussians)
    table = model_table(kernels)
    omega = np.diff(phase, append=2 * phase[-1] - phase[-2])
    speed = float(np.median(omega))
    modelled = np.interp(model.wrapped(phase), TABLE_PHASES, table[:, 0])
    misfit = float(np.var(lead - modelled)) or 1.0
    noise = NoiseVariances(
        phase=speed**2 / 12,  # an R peak is known to within a sample
        lead=misfit,
        phase_step=(SPEED_ERROR * speed) ** 2,
        amplitude_step=settings.process_noise * misfit,
        slope_error=SLOPE_ERROR,
    )
    return *kalman_filter(lead, phase, omega, table, noise), kernels


def model_table(kernels: Floats) -> Floats:
    """The beat model and its derivatives, tabulated once so that the loop needs no exponential."""
    return np.ascontiguousarray(model.beat_model(kernels, TABLE_PHASES).T)


@compiled
def _wrap(phase: float) -> float:
    return float(phase - 2 * np.pi * np.floor(phase / (2 * np.pi) + 0.5))


@compiled
def _look_up(table: Floats, phase: float, derivative: int) -> float:
    position = (_wrap(phase) + np.pi) * (TABLE_SIZE / (2 * np.pi))
    row = min(max(int(position), 0), TABLE_SIZE - 1)
    low = table[row, derivative]
    return float(low + (position - row) * (table[row + 1, derivative] - low))


@compiled
def transition(table: Floats, phase: float, omega: float) -> tuple[float, float]:
    """One step of equation (18): the change of s, and its derivative by ψ.

    That derivative is the only entry in which the step's Jacobian differs from the identity. The
    slope is taken halfway through the step, or the sum of steps would lag the model.
    """
    halfway = phase + omega / 2
    return omega * _look_up(table, halfway, 1), omega * _look_up(table, halfway, 2)


@compiled
def kalman_filter(
    lead: Floats, phase: Floats, omega: Floats, table: Floats, noise: NoiseVariances
) -> tuple[Floats, Floats, Floats]:
    """The estimate of s, the innovation of equation (10), and its predicted variance Γ.

    ``omega[t]`` is the phase's advance from sample ``t`` to the next.
    """
    estimate, innovation, variance = np.empty_like(lead), np.empty_like(lead), np.empty_like(lead)
    psi = phase[0]
    s = _look_up(table, psi, 0)
    p_psi, p_cross, p_s = noise.phase, 0.0, noise.lead
    for t in range(lead.size):
        phase_error, error = _wrap(phase[t] - psi), lead[t] - s
        g_psi, g_s = p_psi + noise.phase, p_s + noise.lead
        innovation[t], variance[t] = error, g_s

        # Update with the gain K = P Γ⁻¹. Both states are observed, so P becomes K R.
        scale = 1 / (g_psi * g_s - p_cross**2)
        k_psi_phase = (p_psi * g_s - p_cross**2) * scale
        k_psi_lead = p_cross * noise.phase * scale
        k_s_phase = p_cross * noise.lead * scale
        k_s_lead = (p_s * g_psi - p_cross**2) * scale
        psi += k_psi_phase * phase_error + k_psi_lead * error
        s += k_s_phase * phase_error + k_s_lead * error
        p_psi = k_psi_phase * noise.phase
        p_cross = k_psi_lead * noise.lead
        p_s = k_s_lead * noise.lead
        estimate[t] = s

        change, by_phase = transition(table, psi, omega[t])
        psi, s = psi + omega[t], s + change
        p_s += by_phase * (2 * p_cross + by_phase * p_psi)
        p_s += noise.amplitude_step + (noise.slope_error * change) ** 2
        p_cross += by_phase * p_psi
        p_psi += noise.phase_step
    return estimate, innovation, variance
