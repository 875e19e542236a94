"""Inverse problems: a proximal solver with the junction field as its prior, and projectors."""
