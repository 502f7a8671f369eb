"""What the driver does at each point: judge the conditions there, then jump or step."""
