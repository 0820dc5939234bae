"""One module for each file format. Each turns a file into the same few kinds of node; none unpickles anything."""
