"""What is to be solved and how an answer is judged. Nothing here draws a channel or searches for a design."""
