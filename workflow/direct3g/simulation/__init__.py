"""The GATE engine and the fast engine, which both write ROOT hits."""
