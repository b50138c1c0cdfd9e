"""Priors, noise models, samplers and the Posterior."""
