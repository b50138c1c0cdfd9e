"""What joins stations: provinces, CCP columns and two-dimensional shapes."""
