"""From input files to typed tables, prepared and linked. Each file is parsed once, and cached."""
