"""Other vehicles: their shared plans, and the separating planes between them and us."""
