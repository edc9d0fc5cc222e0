"""Models in other tools' formats: XPPAUT, CellML, SBML and Myokit. `symneuro.load_model` opens them."""
