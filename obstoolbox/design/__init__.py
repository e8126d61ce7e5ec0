"""What the linear design methods share: the standard problem, and requests for poles."""
