"""Long studies and speed measurements. Not part of the installed package."""
