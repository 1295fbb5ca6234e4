"""Spatial and space-time filters: GEVD, joint diagonalisation, JADE and the matched filter."""
