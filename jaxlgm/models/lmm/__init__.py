"""The LIBOR and swap market models. Nothing here is imported until one is asked for."""
