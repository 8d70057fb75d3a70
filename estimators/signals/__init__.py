"""Finds production that claims more than earlier production did, what shape that has, and its cause."""
