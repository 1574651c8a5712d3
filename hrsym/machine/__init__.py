"""Compilation, threads and files: what theory and simulator share. No physics lives here."""
