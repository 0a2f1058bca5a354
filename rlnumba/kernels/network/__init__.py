"""The tuned network: its layout, its passes, its linear segments, the TD update and Adam."""
