"""Stacks and point estimates."""
