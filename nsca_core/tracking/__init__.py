"""Beat tracking in noise: a likelihood ratio for each peak, then Viterbi decoding of the beats."""
