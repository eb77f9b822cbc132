"""What a policy sees, its networks and its objectives. Plain torch: no Lightning, no files."""
