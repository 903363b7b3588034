"""Reads FpML confirmations of swaps, swaptions and cancellable swaps."""
