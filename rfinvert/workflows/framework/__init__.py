"""How a method is declared, and what all methods share."""
