"""The warranty liability, how it moved since the last close, and how earlier closes have turned out."""
