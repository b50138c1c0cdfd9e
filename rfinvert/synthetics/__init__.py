"""Every maker of made-up data."""
