"""The colours of all pictures. They can be told apart with red-green colour blindness."""

FETAL, MATERNAL, TWIN, REFERENCE = "#0b6bb5", "#d55e00", "#a0459b", "#00795a"
NEUTRAL, DOUBTFUL, LOST, GRID = "#444444", "#e69f00", "#8c8c8c", "#e4e4e4"
# By a beat's label, in the order in which they are drawn.
OF_LABELS = {
    "normal": FETAL,
    "not_labelled": NEUTRAL,
    "doubtful": "#b0b0b0",
    "after_pause": "#009e73",
    "tachyarrhythmia": "#cc3311",
    "bradyarrhythmia": "#7a3fb0",
    "premature": "#ee7733",
    "other_shape": "#000000",
}
