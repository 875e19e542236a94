"""The mask of a tomogram's usable specimen, and the report on its slab and its dirt."""
