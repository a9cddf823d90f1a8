"""Holds every later release to what each earlier one promised.

Each release has a folder, such as `v0_1_0`, with the files that it stored, what it read from them,
and programs written against it. Those folders do not change: if a test in one fails, a user's
program or file has broken too. The tests beside this file open the files of every such folder.

Nothing here imports an internal module of stampc.
"""
