"""Step 5 of Algorithm 1: indexes of nonstationarity, their epochs, and the fusion of epochs."""
