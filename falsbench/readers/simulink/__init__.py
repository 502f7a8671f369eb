"""Simulink files as model files: a diagram becomes equations, blocks and ticks.

1. `files/` turns any layout of file into one tree of saved blocks.
2. `project.py` and `matlab/` fill the workspaces from scripts, masks and MAT files.
3. `hierarchy.py` resolves links, variants and tags, so that each input has its source.
4. Each block's function in `library/` gives its outputs as *terms*, and what it does at a tick as *tasks*.
   `translator.py` has all that it can ask and do. `propagation.py` repeats until widths and rates settle.
5. `document.py` writes the terms and tasks that the signals need as formulas.
"""
