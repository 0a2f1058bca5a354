"""The network: its layout, passes, linear pieces and updates."""
