"""`warranty fit`: reads one life table and describes the models fitted to it."""
