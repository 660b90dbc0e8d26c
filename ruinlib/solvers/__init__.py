"""One file for each equation. A solver knows laws and processes, but no model."""
