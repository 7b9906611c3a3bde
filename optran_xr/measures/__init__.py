"""What is read off a result: how good its links are, and the offsets that imitate it."""
