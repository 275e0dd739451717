"""From bytes to arrays and columns, with what the file says of them: a module for each format."""
