"""Users' tables and velocity models."""
