"""The colours of all pictures. They can be told apart with red-green colour blindness."""

from typing import NamedTuple

FETAL, MATERNAL, TWIN, REFERENCE = "#0b6bb5", "#d55e00", "#a0459b", "#00795a"
NEUTRAL, DOUBTFUL, LOST, GRID = "#444444", "#e69f00", "#8c8c8c", "#e4e4e4"
UTERINE, PAPER = "#8a5a00", "#d9b3a6"
# By a beat's label, in the order in which they are drawn.
LABEL_COLOURS = {
    "normal": FETAL,
    "not_labelled": NEUTRAL,
    "doubtful": "#b0b0b0",
    "after_pause": "#009e73",
    "tachyarrhythmia": "#cc3311",
    "bradyarrhythmia": "#7a3fb0",
    "premature": "#ee7733",
    "other_shape": "#000000",
}
EPISODE_COLOURS = {
    "acceleration": "#009e73",
    "deceleration": "#cc3311",
    "tachycardia": "#ddcc00",
    "bradycardia": "#7a3fb0",
    "bigeminy": "#ee3377",
    "trigeminy": "#ee7733",
    "premature_run": "#332288",
    "tachyarrhythmia": "#ff0000",
    "bradyarrhythmia": "#aa00aa",
    "pause": "#a65c00",
    "sinusoidal": "#7a3fb0",
    "low_variability": "#999933",
    "tachysystole": "#882255",
}
OTHER_EPISODE = "#33bbee"


class Series(NamedTuple):
    title: str
    variable: str
    colour: str
    is_dashed: bool = False


# The lines of every heart-rate chart, in the order in which they are drawn.
RATE_SERIES = {
    "maternal": Series("Mother", "maternal_heart_rate", MATERNAL),
    "fetal": Series("Fetus", "fetal_heart_rate", FETAL),
    "baseline": Series("Baseline", "fetal_baseline", NEUTRAL, is_dashed=True),
}


def episode_colour(kind: str) -> str:
    """The colour of a kind of episode, in the report and on the review page."""
    return EPISODE_COLOURS.get(kind, OTHER_EPISODE)
