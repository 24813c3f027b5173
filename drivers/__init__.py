"""The front ends that ship with rtbf, one to a file."""
