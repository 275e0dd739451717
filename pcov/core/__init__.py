"""What every statistic shares: its rows, its terms, their assembly and the result."""
