"""Vs against depth, with the number of layers unknown."""
