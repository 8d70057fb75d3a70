"""Age and usage together: the scale of each mode, the joint curves, and the prices of other terms."""
