"""Speed in passes, growth with size, and throughput under load: what `mmaccess bench` measures."""
