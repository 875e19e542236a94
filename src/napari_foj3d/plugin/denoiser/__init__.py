"""The Denoise widget: a thin panel, and one small controller for each thing that it does."""
