"""The ``waveform`` stage: maternal cancellation in a band wide enough for P and T waves."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Variable, as_float32
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.signals.leads import conditioned
from nsca_core.signals.windows import stretches, typical_size, within
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import Leads

BAND_HZ = (0.7, 150.0)  # from below the slowest fetal rate to above the sharpest QRS
# The quantisation step, relative to the median sample-to-sample difference: about a byte a sample.
RESOLUTION = 0.25
RANK = 2  # principal components of the maternal QRS that are subtracted


@dataclass(frozen=True)
class Waveform:
    leads_without_mother: Annotated[
        Floats, Variable("lead time", "uV", "Abdominal leads less the maternal ECG")
    ]


def without_mother(leads: Leads, beats: Beats) -> Waveform:
    """Subtract the maternal ECG, with a template for each stable stretch. NaN where missing."""
    is_intact = beats.leads_are_intact
    signal, missing, *_ = conditioned(leads.signal, leads.fs_hz, *BAND_HZ, is_intact=is_intact)
    signal, peaks = as_float32(np.where(missing, 0, signal)), beats.maternal_beats * WORKING_HZ
    for part in stretches(beats.changes, signal.shape[1]):
        left = signal[:, part] - maternal_ecg(signal[:, part], within(peaks, part), RANK)
        signal[:, part] = _quantised(left)
    signal[missing] = np.nan
    return Waveform(signal)


def _quantised(signal: Floats) -> Floats:
    step = RESOLUTION * typical_size(np.diff(signal, prepend=0))[:, None]
    grid = 2 ** np.floor(np.log2(np.where(step > 0, step, 1)))
    return np.rint(signal / grid) * grid
