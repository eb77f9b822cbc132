"""What the process runs on and with: signals, quotas, other ranks, and their output."""
