"""Pictures of diagrams: shapes, then columns, then rows and wires, then the figure."""
