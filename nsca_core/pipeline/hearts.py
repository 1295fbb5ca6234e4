"""A run's results for each fetus, as read by `extract`, the command line and the store."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.heart import FetalHeart
from nsca_core.pipeline.run import Run
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import own_share
from nsca_core.stages.measures import Measures
from nsca_core.stages.score import Assessment
from nsca_core.stages.waveform import Waveform


@dataclass(frozen=True)
class FetusResults:
    """``number`` counts from 1. Everything except ``beats`` is computed on demand."""

    run: Run
    number: int
    beats: FetalHeart

    def measures(self) -> Measures:
        return self.run.result(Measures, self.number)

    def assessment(self) -> Assessment | None:
        """Its scores; None if the record has no reference."""
        has_reference = self.run.record.header.has_reference
        return self.run.result(Assessment, self.number) if has_reference else None

    def ecg(self) -> Iterator[Floats]:
        """Its ECG at the working rate, segment by segment, without the overlaps."""
        parts = self.run.segments, self.run.each(Beats), self.beats.choices, self.beats.polarities
        for segment, part, choice, sign in zip(*parts, strict=True):
            ecg = own_share(segment, part.fetuses[choice].fetal_ecg)
            yield ecg * (sign if choice >= 0 else np.nan)


def fetal_hearts(run: Run) -> list[FetusResults]:
    """One for each fetus that the settings ask for. Any of them may have no beats."""
    numbers = (stage.fetus for stage in run.pipeline.stages.values() if stage.result is FetalHeart)
    return [FetusResults(run, number, run.result(FetalHeart, number)) for number in numbers]


def leads_without_mother(run: Run) -> Iterator[Floats]:
    """The leads minus the maternal ECG, segment by segment, without the overlaps."""
    for segment, part in zip(run.segments, run.each(Waveform), strict=True):
        yield own_share(segment, part.leads_without_mother)
