"""The warehouse folder: each month's results, and the database that is derived from them."""
