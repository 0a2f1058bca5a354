"""The rational problem: its solution, and the anchors that hold its value."""
