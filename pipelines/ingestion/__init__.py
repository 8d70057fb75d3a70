"""Each input file is parsed once; runs take it from the cache for as long as it stays the same."""
