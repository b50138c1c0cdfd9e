"""The study file, its receipts, and resuming."""
