"""What a design is: its base class, its certificate, and how it runs."""
