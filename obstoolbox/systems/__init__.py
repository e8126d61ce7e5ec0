"""What a plant is: its conversion, validation and storage."""
