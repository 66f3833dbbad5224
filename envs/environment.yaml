# For `snakemake --sdm conda`; the script beside this file adds the library.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - filelock
      - h5py
      - jinja2
      - jsonschema
      - matplotlib
      - numba==0.68.1
      - numpy==2.4.6
      - opengate==10.1.1
      - pandas
      - pyyaml
      - scikit-image
      - simpleitk==2.6.0
      - snakemake==9.27.1
      - torch==2.13.0
      - tqdm
      - uproot==5.7.8
      - xraylib==4.3.0
