"""The statements that come with irsexp. `irsexp init --add statements` copies them, so each file stands alone."""
