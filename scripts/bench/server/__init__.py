"""One daemon with several models, several callers and a memory budget."""
