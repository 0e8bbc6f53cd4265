"""The searches. Each yields candidates, and none of them chooses."""
