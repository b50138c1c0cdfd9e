"""Tests of hypotheses on stretching, flexure and cooling."""
