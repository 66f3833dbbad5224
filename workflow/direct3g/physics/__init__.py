"""Compton kinematics, cross sections, materials and isotopes."""
