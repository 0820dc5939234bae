"""Finding, hashing and shipping the files of a user's own functions."""
