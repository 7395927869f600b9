"""From a relaxed schedule to a binary one."""
