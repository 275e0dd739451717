"""From text, however it was saved, to tables and settings."""
