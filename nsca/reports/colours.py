"""The colours of all pictures. They can be told apart with red-green colour blindness."""

FETAL, MATERNAL, TWIN, REFERENCE = "#0b6bb5", "#d55e00", "#a0459b", "#00795a"
NEUTRAL, DOUBTFUL, LOST, GRID = "#444444", "#e69f00", "#8c8c8c", "#e4e4e4"
