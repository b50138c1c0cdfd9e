"""The steps of a CCP image."""
