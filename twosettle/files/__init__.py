"""Reading and writing files, for all layers: whole or not at all, and in a numbered format."""
