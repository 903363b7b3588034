"""What the readers of ORE's and FpML's trades share: XML elements, legs, and the table that the trades become."""
