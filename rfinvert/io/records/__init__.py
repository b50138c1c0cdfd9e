"""Seismograms, station metadata and FDSN data centres."""
