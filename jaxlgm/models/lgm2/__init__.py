"""LGM with a second factor: the model, its calibration to each deal, and the fit of that factor to a matrix."""
