"""From events to images."""
