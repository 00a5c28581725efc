"""What both halves share: errors, checks, matrix repair, archives and threads."""
