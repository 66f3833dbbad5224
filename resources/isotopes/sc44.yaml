# Scandium-44, half-life 4.04 h. Every β⁺ decay is taken to give the prompt gamma.
# To add an isotope, copy this file and give its path as `isotope` in the config.
prompt_kev: 1157.0
positron_fraction: 0.943
positron_endpoint_kev: 1474
daughter_atomic_number: 20
