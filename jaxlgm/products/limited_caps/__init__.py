"""Caps of which only some caplets pay: autocaps, choosers and revolvers."""
