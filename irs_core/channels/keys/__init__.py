"""The keys of a scenario, in groups, each with the conditions without which it has no effect."""
