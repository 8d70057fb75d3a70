"""A seeded simulator of fleets whose true curves are known."""
