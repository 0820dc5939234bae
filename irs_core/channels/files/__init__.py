"""Channels from a grid's `[channels]` table: read from files, or drawn by a user's function."""
