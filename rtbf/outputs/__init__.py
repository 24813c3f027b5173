"""Where frames go: the terminal, files and sockets."""
