"""A dipping Moho and an anisotropic crust, from how the traces change with back azimuth."""
