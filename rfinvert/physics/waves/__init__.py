"""Plane P and SV waves through two-dimensional Earths, by finite differences."""
