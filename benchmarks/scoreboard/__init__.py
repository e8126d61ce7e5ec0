"""Every design family on every benchmark plant: verified, refused or wrong."""
