# The dependencies of pyproject.toml, for conda or micromamba. Afterwards: pip install --no-deps .
name: dfadi
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - pip
  - bokeh>=3.1
  - cloudpickle>=3
  - dask-core>=2025.9
  - distributed>=2025.9
  - fsspec>=2025.9
  - jinja2>=3.1
  - llvmlite>=0.46,<0.51
  - matplotlib-base>=3.9
  - numba>=0.63,<0.69
  - numpy>=2.1
  - pandas>=2.2.2
  - pillow>=10
  - plotly>=6
  - psutil>=6
  - pydantic>=2.10
  - python-flint>=0.8
  - pyyaml>=6
  - rich>=13
  - scipy>=1.14
  - typer>=0.16
  - xarray>=2026.1
  - zarr>=3.1.3,<4
  - pip:
      - snakemake>=9.13,<10  # conda-forge does not have it
