"""Limits of the fetal heart rate. Kept apart so that the catalogue loads without numba."""

NORMAL_BPM = (110.0, 160.0)  # FIGO's normal range
SLOW_BPM, FAST_BPM = 100.0, 180.0  # the usual limits of fetal brady- and tachyarrhythmias
# Sinus tachycardia seldom passes the first rate, and never the second.
RARELY_SINUS_BPM, NEVER_SINUS_BPM = 200.0, 220.0
