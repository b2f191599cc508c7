# microgrid-cosim with OpenModelica and PyFMI. In a clone: conda env create -f environment.yml
name: microgrid-cosim
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - openmodelica>=1.26  # omc, OMEdit and OMSimulator; the smaller omcompiler has omc alone
  - pyfmi
  - pip
  - pip:
      - --editable .
