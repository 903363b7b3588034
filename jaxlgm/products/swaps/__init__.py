"""Plain swaps, and European, Bermudan and American options on them."""
