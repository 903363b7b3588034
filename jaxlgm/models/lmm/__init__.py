"""The LIBOR and swap market models. Only `model.py` and its settings are imported until one of them is asked for."""
