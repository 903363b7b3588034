"""Short studies that use only the public API. Each takes the path of a market, such as demo/market.toml."""
