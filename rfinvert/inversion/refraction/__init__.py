"""Faulted layers, from first arrivals."""
