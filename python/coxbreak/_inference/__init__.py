"""Private: regions, intervals, tests and the number of changepoints."""
