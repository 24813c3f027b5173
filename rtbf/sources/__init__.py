"""What a source of samples is: the Driver protocol, and what drivers share."""
