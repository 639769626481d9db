"""The tables and figures of Du, Cheng, Yu and Chen's paper on our meshes: `python -m paper`."""
