"""Measurements other than waveforms, as tables give them."""
