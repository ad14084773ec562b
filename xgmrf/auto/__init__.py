"""What `Auto` chooses, and on what evidence."""
