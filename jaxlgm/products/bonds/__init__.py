"""Fixed-rate and zero-coupon bonds, with calls or puts, and with their issuers' credit."""
