"""The shape of the Moho along a line of stations, as a posterior."""
