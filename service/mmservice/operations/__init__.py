"""What can be done to a station. Every operation blocks, and runs on a worker thread."""
