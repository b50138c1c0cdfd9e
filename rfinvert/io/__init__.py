"""Readers and writers. Every outside convention ends here."""
