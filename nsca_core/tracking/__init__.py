"""Following a heart through a noisy signal: evidence for each peak, then the likeliest path."""
