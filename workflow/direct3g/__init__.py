"""Three-gamma PET. Units are mm, keV and ns; the scanner's centre is the origin and z its axis."""

__version__ = "0.1.0"
