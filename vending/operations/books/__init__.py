"""Reports, corrections and the audit."""
