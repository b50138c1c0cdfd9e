"""The likelihood of one pulse in a stack, which the other inversions share."""
