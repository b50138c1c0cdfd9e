"""The lithosphere-asthenosphere boundary under one station."""
