"""What backends share whose workers are other processes."""
