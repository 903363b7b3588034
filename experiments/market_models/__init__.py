"""The market models against the figures of their papers, and beside the one-factor models."""
