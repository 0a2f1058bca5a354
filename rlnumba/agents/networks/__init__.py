"""Networks: their arrays and files, initial weights, and pre-training."""
