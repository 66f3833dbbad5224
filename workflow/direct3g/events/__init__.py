"""From ROOT hits to selected events in HDF5."""
