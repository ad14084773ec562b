"""What each verb does with its arguments, and how it labels its result."""
