"""What the exports, the report and the terminal show of a result of several blocks."""
