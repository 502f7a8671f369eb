"""Search by choices: a tree of runs, which are repaired where they just fail.

A stay is the part of a run between two chosen transitions. Its picks are the values that it gives to the
open rates, inputs and assignments.
"""
