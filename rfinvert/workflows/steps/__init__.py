"""Steps of the longer workflows, and those that several share."""
