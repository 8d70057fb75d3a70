"""The same assets on Celery workers. Only `connections` can be imported without the cluster extra."""
