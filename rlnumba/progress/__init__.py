"""The progress display: `tasks` records what is running, and `displays` shows it."""
