"""They judge a finished result, and change nothing in it."""
