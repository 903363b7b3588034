"""Products whose coupons are set by swap rates: CMS swaps, caps and floors, spreads and range accruals."""
