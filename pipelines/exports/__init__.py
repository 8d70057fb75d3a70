"""Copies of the published results where analysts work: in a folder, in S3 or in PostgreSQL."""
