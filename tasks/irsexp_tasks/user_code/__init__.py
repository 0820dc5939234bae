"""Finding, hashing, shipping and watching the files of a user's own functions."""
