"""Times whole processes side by side: the product, its first release, and what people write today."""
