"""The exact argmax: for fitted learners, on an anchor, and along a block's ladder."""
