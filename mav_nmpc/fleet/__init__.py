"""Other vehicles: their shared plans, the planes between them and us, and the right of way."""
