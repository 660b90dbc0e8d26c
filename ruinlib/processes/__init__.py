"""Random processes: counting processes, Lévy processes and their paths."""
