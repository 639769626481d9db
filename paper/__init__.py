"""The tables and figures of Du, Cheng, Yu and Chen's paper, from our own meshes: `python -m paper`."""
