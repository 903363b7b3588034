"""Studies of calibration and accuracy on a made-up market: `python -m experiments.studies configs/NAME.toml`."""
