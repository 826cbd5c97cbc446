"""Private: partial-likelihood refits, the changepoint searches and prediction."""
