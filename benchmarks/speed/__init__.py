"""Times whole processes side by side: the product, what an analyst writes today, and a bare load."""
