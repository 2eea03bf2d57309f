"""Readers and writers of files. `inputs` has the table of formats."""
