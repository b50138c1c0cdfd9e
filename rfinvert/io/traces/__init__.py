"""Receiver functions, as each producer writes them."""
