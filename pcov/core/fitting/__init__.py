"""What the fits of every statistic share."""
