"""Steps 6 to 9 of Algorithm 1, and the methods that the paper compares them with."""
