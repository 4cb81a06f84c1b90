"""One module or folder for each actor. None imports another: `tree.py` hands each the addresses that it uses."""
