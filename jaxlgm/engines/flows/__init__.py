"""The engine for any payoff, strategy and grid model: each deal has a padded matrix of its calls and flows."""
