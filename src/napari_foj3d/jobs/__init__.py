"""Runs from file to file: streamed through a scratch array on disk, and resumable."""
