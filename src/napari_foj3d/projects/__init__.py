"""Where IMOD, AreTomo, SerialEM, Warp and RELION keep things, and what their files mean."""
