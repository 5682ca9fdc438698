"""What both cores share: the UART, the framing, the job controller and the arc generator."""
