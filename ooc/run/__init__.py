"""A process's hold on a run: its lock, its identity and its saved state."""
