"""The result classes and the certificate."""
