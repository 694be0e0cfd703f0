"""From a file's bytes to the ties that it lists, with a module for each format."""
