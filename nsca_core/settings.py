"""One frozen group of settings for each stage. The defaults are the paper's."""

from typing import Annotated, Final, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from nsca_core.errors import BadSettings

Index = Literal["mean", "variance", "colour", "power", "lpe"]
# Not derived from `Index`, so that a new index leaves the paper's methods as they are.
PAPER_INDEXES: Final = ("mean", "variance", "colour", "power", "lpe")
IndexNames = Annotated[tuple[Index, ...], Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Hertz = Annotated[float, Field(ge=0.001, le=2)]  # the intervals are resampled at 4 Hz
Lead = Annotated[int, Field(ge=1)]  # counted from 1, as in the paper's figures


class Group(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class NoiseSettings(Group):
    kind: Literal["none", "wgn", "ngn", "recorded"] = "none"
    snr_db: Annotated[float, Field(ge=-100, le=200)] = 0.0
    trial: Annotated[int, Field(ge=0)] = 0


class PeakSettings(Group):
    # The band of the fetal QRS. A wider band lets in noise that a spatial filter can't remove.
    low_hz: Annotated[float, Field(ge=0.05, le=20)] = 8.0
    high_hz: Annotated[float, Field(ge=30, le=200)] = 60.0
    leads: Literal["abdominal", "chest", "all"] = "abdominal"
    has_mother: bool = True  # false for a scalp lead, or a newborn


class CancelSettings(Group):
    canceller: Literal["ekf", "svd", "none"] = "ekf"
    average: Literal["robust", "synchronous"] = "robust"
    # A beat has five waves, and those that are asymmetric or filtered need more than one Gaussian.
    gaussians: Annotated[int, Field(ge=1, le=30)] = 9
    # Relative to the measurement noise. With a much larger value, the EKF tracks the fetal QRS too.
    process_noise: Positive = 3e-4
    # The heart is a dipole: three basis shapes span the respiratory variation of a lead's beat.
    rank: Annotated[int, Field(ge=1, le=10)] = 3
    deflations: Annotated[int, Field(ge=0, le=20)] = 0


class IndexSettings(Group):
    names: IndexNames = PAPER_INDEXES
    window_s: Positive = 0.010  # the paper's w, w_a and w1: the length of a fetal R wave
    trend_s: Positive = 0.050  # window of the local mean, removed for variance and colour
    colour_s: Positive = 0.020  # w_r
    background_s: Positive = 0.200  # w2
    envelope: Literal["local", "global"] = "local"
    colour_model: Literal["exponential", "autoregressive"] = "exponential"


class FusionSettings(Group):
    indexes: IndexNames = PAPER_INDEXES
    rule: Literal["union", "intersection", "weighted", "vote", "none"] = "union"
    threshold_sd: Positive = 3.0
    lower_threshold_sd: Annotated[float, Field(ge=0)] = 0.0
    false_alarm_rate: Share | None = None
    tails: Literal["upper", "both"] = "upper"
    lead: Lead | None = None
    prune_lead: Lead | None = None
    # Half of an adult QRS, with a margin.
    maternal_qrs_s: Annotated[float, Field(ge=0, le=0.2)] = 0.05
    weights: dict[Index, Annotated[float, Field(ge=0)]] | None = None
    quorum: Share = 0.5


class SeparationSettings(Group):
    algorithm: Literal["gevd", "uwedge", "jade", "pica", "space-time"] = "gevd"
    input: Literal["innovation", "signal"] = "innovation"
    shrinkage: bool = False


class BeatSettings(Group):
    # Half-width of the local peak detector's window. The default suits 100 to 200 bpm.
    peak_window_s: Annotated[float, Field(ge=0.1, le=1)] = 0.3
    abstain: bool = True
    fetuses: Annotated[int, Field(ge=1, le=2)] = 1


class MeasureSettings(Group):
    # The minimum confidence for a beat to enter the average beat: more likely true than false.
    least_confidence: Annotated[float, Field(ge=0, le=1)] = 0.5
    keep_leads: bool = True  # the leads without the mother, in the result
    # Fetal bands lie higher than an adult's: low frequencies, movement, and breathing movements.
    band_edges_hz: tuple[Hertz, Hertz, Hertz, Hertz] = (0.03, 0.15, 0.5, 1.0)
    window_s: Annotated[float, Field(ge=60)] = 300.0

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        if sorted(set(self.band_edges_hz)) != list(self.band_edges_hz):
            raise ValueError("Give measures.band_edges_hz as four rising frequencies")
        return self


class ScoreSettings(Group):
    # The field's usual limit for a detection to match a reference beat.
    tolerance_s: Annotated[float, Field(gt=0, le=0.15)] = 0.05


class Settings(Group):
    """All settings that affect a result, grouped by stage."""

    noise: NoiseSettings = NoiseSettings()
    peaks: PeakSettings = PeakSettings()
    ekf: CancelSettings = CancelSettings()
    indexes: IndexSettings = IndexSettings()
    fusion: FusionSettings = FusionSettings()
    separation: SeparationSettings = SeparationSettings()
    beats: BeatSettings = BeatSettings()
    measures: MeasureSettings = MeasureSettings()
    score: ScoreSettings = ScoreSettings()

    @model_validator(mode="after")
    def _fused_indexes_are_tracked(self) -> Self:
        check_tracked(self.fusion, self.indexes)
        return self


def check_tracked(fusion: FusionSettings, indexes: IndexSettings) -> None:
    """Raise `BadSettings` if an index is fused but not tracked."""
    for name in fusion.indexes:
        if name not in indexes.names:
            raise BadSettings(f"fusion.indexes uses {name!r}: add it to indexes.names.")
