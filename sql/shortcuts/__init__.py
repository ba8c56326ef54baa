"""What makes the rules quick. Nothing here may change a count."""
