"""From a system to the tables and the machine code that the driver runs."""
