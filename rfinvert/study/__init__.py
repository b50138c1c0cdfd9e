"""Whole jobs, shared by the commands and the Python API."""
