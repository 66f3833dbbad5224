"""Which interaction came first, and where on its LOR an event began."""
