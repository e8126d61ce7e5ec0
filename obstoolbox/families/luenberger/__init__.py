"""Full- and reduced-order observers by pole placement."""
