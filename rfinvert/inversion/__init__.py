"""Likelihoods and posteriors of Earth structure."""
