"""The `cell` method: a coarse and a fine field of junctions, on data of a standard spectrum.

`survey` measures the tomogram once, on a `sample`. For each box, `scales` reads the data onto the
two `grids`, without their `gaps` and through their `filters`; `fields` fits them; and `mixing`
makes one volume of the two. `plan` puts those steps in order, and `tuning` holds their constants.
"""
