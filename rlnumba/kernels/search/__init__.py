"""The exact argmax over the savings grid, for fitted and for anchored households."""
