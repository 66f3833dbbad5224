"""Built-in anatomy, lesions, and importers of users' phantoms."""
