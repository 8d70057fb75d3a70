"""Inputs in S3 and PostgreSQL. They are copied to local files, which the ordinary readers then read."""
