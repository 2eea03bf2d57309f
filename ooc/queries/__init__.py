"""Questions to a finished run, all through one view of it."""
