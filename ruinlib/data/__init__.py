"""Claims data."""
