"""Compares the values of factors, such as plants and dealers, at equal product, batch, age and season."""
