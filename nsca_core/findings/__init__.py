"""What a result shows, and whether to trust it: findings, flags, doubts and their words."""
