"""Membranes: from a raw tomogram to small discs, from discs to sheets, and on to labels."""
